"""What the cycles of all tags say, over time, about each anchor and about the calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cftwlas.layout import Layout
from cftwlas.pipeline.integrity import Fit
from cftwlas.records import NS_PER_S, Vector
from cftwlas.results import AnchorHealth, Link

_MEMORY = 40  # answers that a recent mean is over
_LARGEST_RESIDUAL = 30.0  # σ; a wild range counts as no more, so that it is soon forgotten
_SUSPECT_SIGMAS, _SUSPECT_SHARE = 2.5, 0.5
_SILENT_S, _SILENT_PERIODS = 1.0, 8.0
_UNCALIBRATED = 0.2  # m of common bias

# Where a tag is, and how many anchors answered its last cycle, from how far.
Listener = tuple[Vector, int, float]


@dataclass(slots=True)
class _Anchor:
    heard_ns: int = 0
    answers: int = 0
    exclusions: int = 0
    interval_ns: float = 0.0
    excluded_share: float = 0.0
    residual: float = 0.0
    residuals: int = 0
    link: Link | None = None  # its last answer
    company: int = 0  # how many answered with it
    longest: float = 0.0  # of its ranges that a position has borne out


class Health:
    def __init__(self, site: Layout) -> None:
        self.site = site
        self._anchors = {name: _Anchor() for name in site.anchors}
        self._first_ns: int | None = None
        self.common_bias = 0.0  # m, what all ranges have too much
        self.uncalibrated = False
        self._bias_weight = self._bias_sign = 0.0
        self._bias_cycles = 0

    def add(self, links: Sequence[Link], now_ns: int) -> None:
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

    def weigh_common_bias(self, fit: Fit, prior_sigma: float) -> None:
        """Adds what one cycle says of the common bias, with its prior taken out again."""
        if not (fit.common_variance > 0 and fit.cost == fit.cost):
            return
        weight = 1.0 / fit.common_variance - 1.0 / prior_sigma**2
        if weight > 1e-3:
            bias = min(max(fit.common / fit.common_variance / weight, -3.0), 3.0)
            self._bias_cycles += 1
            self._bias_weight = 0.98 * self._bias_weight + weight
            share = weight / self._bias_weight
            self.common_bias += share * (bias - self.common_bias)
            self._bias_sign += share * (math.copysign(1.0, bias) - self._bias_sign)
            # It must be large, of one sign, and well measured. Then it stays until it is small.
            needed = _UNCALIBRATED * (0.5 if self.uncalibrated else 1.0)
            uncalibrated = (
                abs(self.common_bias) > needed
                and self._bias_cycles >= 10
                and (self.uncalibrated or abs(self._bias_sign) > 0.7)
                and self._bias_weight * self.common_bias**2 > 100.0
            )
            if uncalibrated != self.uncalibrated:  # cycles are solved otherwise from now on
                self.uncalibrated = uncalibrated
                self._forget_anchors()

    def forget_residuals(self) -> None:
        """For when a setting has changed what they mean."""
        self.common_bias, self.uncalibrated = 0.0, False
        self._bias_weight, self._bias_sign, self._bias_cycles = 0.0, 0.0, 0
        self._forget_anchors()

    def _forget_anchors(self) -> None:
        for anchor in self._anchors.values():
            anchor.residual, anchor.residuals = 0.0, 0

    def suspects(self, now_ns: int) -> list[str]:
        """The anchors that are heard, and have a lasting residual or many exclusions."""
        return [
            name
            for name, anchor in self._anchors.items()
            if self._suspect(anchor) and not _silent(anchor, now_ns)
        ]

    def residual(self, name: str) -> float:
        anchor = self._anchors[name]
        return anchor.residual if anchor.residuals else math.nan

    def _suspect(self, anchor: _Anchor) -> bool:
        if anchor.link is None or anchor.answers < _MEMORY // 2:
            return False
        own = anchor.residual - self.common_bias * self.uncalibrated
        limit = _SUSPECT_SIGMAS * max(anchor.link.sigma, self.site.settings.range_bias_sigma)
        lasting = anchor.residuals >= _MEMORY // 2 and abs(own) > limit
        return lasting or anchor.excluded_share > _SUSPECT_SHARE

    def report(
        self, now_ns: int, listeners: Sequence[Listener], out_of_sync: set[str]
    ) -> list[AnchorHealth]:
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
                    silence,
                )
            )  # fmt: skip
        return report

    def _near(self, silent: list[str], listeners: Sequence[Listener]) -> dict[str, float]:
        """Those of the silent anchors that a tag ought to hear, with its distance."""
        positions = np.array([listener[0] for listener in listeners]) - (0, 0, self.site.height)
        company, reach = np.array([listener[1:] for listener in listeners]).T
        alone = len(silent) <= len(self._anchors) // 4  # where all others are heard
        near = {}
        for name in silent:
            anchor = self._anchors[name]
            distance = np.linalg.norm(positions - self.site.places[name], axis=1)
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
