"""What the cycles of all tags say, over time, about each anchor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cftwlas.estimator.layout import Layout
from cftwlas.monitor.notices import Notices
from cftwlas.records import NS_PER_S, Vector
from cftwlas.results import AnchorClock, AnchorHealth, Fix, Link

_MEMORY = 40  # answers that a recent mean is over
_LARGEST_RESIDUAL = 30.0  # σ; a wild range counts as no more, so that it is soon forgotten
_SUSPECT_SIGMAS, _SUSPECT_SHARE = 2.5, 0.5
_PASSING_NS = 6 * NS_PER_S
_SILENT_S, _SILENT_PERIODS = 1.0, 8.0

# Where a tag is, and how many anchors answered its last cycle, from how far.
Listener = tuple[Vector, int, float]


@dataclass(slots=True)
class _Anchor:
    heard_ns: int = 0
    sound_ns: int = 0  # when it was last found not to be suspect
    answers: int = 0
    exclusions: int = 0
    interval_ns: float = 0.0
    excluded_share: float = 0.0
    residual: float = 0.0
    residuals: int = 0
    common: float = 0.0  # the part of it that all anchors have
    link: Link | None = None  # its last answer
    company: int = 0  # how many answered with it
    longest: float = 0.0  # of its ranges that a position has borne out


class Health:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._anchors = {name: _Anchor() for name in layout.anchors}
        self._first_ns: int | None = None

    def add(self, fix: Fix, now_ns: int) -> None:
        links, common = fix.links, fix.track.range_bias if fix.track else 0.0
        if self._first_ns is None:
            self._first_ns = now_ns
        anchors, company = self._anchors, len(links)
        for link in links:
            anchor = anchors[link.anchor]
            answers = anchor.answers = anchor.answers + 1
            weight = 1.0 / _MEMORY if answers > _MEMORY else 1.0 / answers
            if answers > 1:
                gain = weight if answers > _MEMORY else 1.0 / (answers - 1)
                anchor.interval_ns += gain * (now_ns - anchor.heard_ns - anchor.interval_ns)
            anchor.heard_ns, anchor.link, anchor.company = now_ns, link, company
            anchor.excluded_share *= 1.0 - weight
            residual = link.residual
            anchor.common = common
            if link.excluded:
                if link.excluded != "drift_unknown":
                    anchor.exclusions += 1
                    anchor.excluded_share += weight
                largest = _LARGEST_RESIDUAL * link.sigma
                residual = math.copysign(largest, residual) if abs(residual) > largest else residual
            elif link.range > anchor.longest and abs(residual) < 4.0 * link.sigma:
                anchor.longest = link.range
            if residual == residual:
                count = anchor.residuals = anchor.residuals + 1
                count = count if count < _MEMORY else _MEMORY
                anchor.residual += (residual - anchor.residual) / count

    def review(self, notices: Notices) -> None:
        """Names the anchors that are heard, and stay suspect for longer than a passer-by."""
        for name, anchor in self._anchors.items():
            if not self._suspect(anchor) or _silent(anchor, notices.now_ns):
                anchor.sound_ns = notices.now_ns
            elif notices.now_ns - anchor.sound_ns > _PASSING_NS:
                text = (
                    f"anchor '{name}' keeps repeating one range: check that radio, and the driver"
                    if anchor.link and anchor.link.excluded == "repeated" else
                    f"the ranges of anchor '{name}' keep disagreeing with the others: "
                    "obstructed, moved, or under a wrong id; `cftwlas calibrate` tells which"
                )  # fmt: skip
                notices.warn("suspect_anchor", text, name)

    def residual(self, name: str) -> float:
        anchor = self._anchors[name]
        return anchor.residual if anchor.residuals else math.nan

    def _suspect(self, anchor: _Anchor) -> bool:
        if anchor.link is None or anchor.answers < _MEMORY // 2:
            return False
        own = min(abs(anchor.residual), abs(anchor.residual - anchor.common))
        limit = _SUSPECT_SIGMAS * max(anchor.link.sigma, self.layout.settings.range_bias_sigma)
        lasting = anchor.residuals >= _MEMORY // 2 and own > limit
        return lasting or anchor.excluded_share > _SUSPECT_SHARE

    def report(
        self, now_ns: int, listeners: Sequence[Listener], out_of_sync: set[str],
        clocks: Sequence[AnchorClock],
    ) -> list[AnchorHealth]:  # fmt: skip
        tied = {clock.anchor: clock for clock in clocks}
        silent = [name for name, anchor in self._anchors.items() if _silent(anchor, now_ns)]
        started = self._first_ns is not None and now_ns - self._first_ns > _SILENT_S * NS_PER_S
        near = self._near(silent, listeners) if started and listeners else {}
        unheard, report = set(silent), []
        for name, anchor in self._anchors.items():
            silence = (now_ns - anchor.heard_ns) / NS_PER_S if anchor.answers else math.inf
            if name in near:
                state = "silent"
                cause = (
                    f"not heard, though a tag is {near[name]:.1f} m away: check its power and id"
                )
            elif not anchor.answers:
                state, cause = "never_heard", "never heard"
            elif name in unheard:
                state, cause = "out_of_range", f"not heard for {silence:.0f} s, and no tag is near"
            elif name in out_of_sync:
                state, cause = "out_of_sync", "its clock has lost sync with the other anchors"
            elif name in tied and tied[name].state != "settled":
                state = "out_of_sync"
                cause = "its clock is not on network time: it must hear another anchor, or be heard"
            elif self._suspect(anchor):
                state = "suspect"
                cause = f"{anchor.excluded_share:.0%} of its ranges are excluded"
                if anchor.residuals:
                    cause += f", and they are off by {anchor.residual:+.2f} m"
                cause += ": it is obstructed, or not where the anchor file says"
            else:
                state, cause = "ok", "ok"
            heard = anchor.interval_ns > 0 and name not in unheard
            report.append(
                AnchorHealth(
                    name, state, cause, NS_PER_S / anchor.interval_ns if heard else 0.0,
                    self.residual(name), anchor.excluded_share, anchor.answers, anchor.exclusions,
                    silence, tied.get(name),
                )
            )  # fmt: skip
        return report

    def _near(self, silent: list[str], listeners: Sequence[Listener]) -> dict[str, float]:
        """Those of the silent anchors that a tag ought to hear, with its distance."""
        positions = np.array([listener[0] for listener in listeners]) - (0, 0, self.layout.height)
        company, reach = np.array([listener[1:] for listener in listeners]).T
        alone = len(silent) <= len(self._anchors) // 4  # where all others are heard
        near = {}
        for name in silent:
            anchor = self._anchors[name]
            distance = np.linalg.norm(positions - self.layout.places[name], axis=1)
            ought = distance < reach * (2.0 if alone and not anchor.answers else 0.9)
            if anchor.link is not None:
                # It was heard from as far, and no other anchor has taken its turn.
                heard_from = max(anchor.link.range + 0.5, 0.8 * anchor.longest)
                farthest = np.maximum(heard_from, reach * 1.25 * alone)
                ought |= (distance < farthest) & (company < anchor.company)
            if ought.any():
                near[name] = float(distance[ought].min())
        return near


def _silent(anchor: _Anchor, now_ns: int) -> bool:
    patience = max(_SILENT_S * NS_PER_S, _SILENT_PERIODS * anchor.interval_ns)
    return not anchor.answers or now_ns - anchor.heard_ns > patience
