"""A log's ranges as the site tools fit them: thinned in time, and if need be in bounded memory."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from cftwlas.estimator.error_model import BLOCKED_SHARE
from cftwlas.records import MAX_ANCHORS, NS_PER_S
from cftwlas.results import Array, Flags, Indices, Link
from cftwlas.site.solver import robust_sigma

KNOT_S = 0.25  # the path is straight for this long
_SLOT_S = KNOT_S / 3  # an anchor's ranges that come faster than this share their noise
LEAST_RANGES = 20  # of an anchor, to say anything of it
_STRETCH_S = 4.0  # a long log is sampled in pieces of this length
_APART_S = 1000.0  # between two runs on the drive's time axis
_WIDEST = 16  # ranges that place one knot
_NEAR_S = 1.0  # and how far from it in time they may be
_SPELL_RANGES = 15
_PARKED_M = 0.4
# Other exclusions are the localizer's opinion, which rests on the anchor file that is in doubt.
_NO_RANGE = ("impossible", "drift_unknown")

_Stretch = dict[tuple[str, int], tuple[float, float, float]]  # by anchor and slot: time, m, sigma


@dataclass(frozen=True)
class Drive:
    """Ranges in order of time. Each run, which is one tag's, has its own part of the time axis."""

    times: Array  # (n,) s
    anchor: Indices  # (n,)
    ranges: Array  # (n,) m
    blocked: Array  # (n,) the chance of that, before the range itself is seen
    sigma: float  # m, of a typical range, as configured or as it scatters
    knots: Array  # (K,) s
    run: Indices  # (K,)
    runs: Sequence[tuple[str, float]]  # the tag, and what to add to a time to get the log's

    @property
    def stamps(self) -> Array:
        """The knots on the log's own clock."""
        return np.asarray(self.knots + np.array([shift for _, shift in self.runs])[self.run])

    def counts(self, size: int) -> Indices:
        return np.bincount(self.anchor, minlength=size)

    def part(self, rows: Flags | Indices) -> "Drive":
        """With fewer ranges, and the same knots."""
        names = "times", "anchor", "ranges", "blocked"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def with_spells(self, blocked: Array) -> "Drive":
        """Blockage comes in spells, so a range is likely blocked where its neighbours seem so."""
        order, chances = np.argsort(self.anchor, kind="stable"), np.empty(len(blocked))
        chances[order] = uniform_filter1d(blocked[order], _SPELL_RANGES)
        return replace(self, blocked=np.clip(2 * chances, 0.05, 0.95))

    def window(self, knots: slice) -> "Drive":
        inside = replace(self, knots=self.knots[knots], run=self.run[knots])
        return inside.part((self.times >= inside.knots[0]) & (self.times <= inside.knots[-1]))

    def knotted(self, span: float, thin: bool = True) -> "Drive":
        """With knots this far apart wherever there are ranges; `thin`, one of each anchor."""
        cells = np.floor(self.times / span)
        kept = np.sort(np.unique(cells * 4 * MAX_ANCHORS + self.anchor, return_index=True)[1])
        knots, first = np.unique(np.append(cells, cells + 1), return_index=True)
        run = np.tile(self.run[np.searchsorted(self.knots, self.times, "right") - 1], 2)[first]
        return replace(self.part(kept) if thin else self, knots=span * knots, run=run)

    def between(self, lag: float = 0.0) -> tuple[Indices, Array]:
        """The knot before each range, and the share of the way to the next."""
        times, knots = self.times + lag, self.knots
        before = np.clip(np.searchsorted(knots, times, "right") - 1, 0, len(knots) - 2)
        return before, (times - knots[before]) / (knots[before + 1] - knots[before])

    @cached_property
    def cycles(self) -> tuple[Indices, Array]:
        """(K, W) anchors and ranges: each anchor's nearest to each knot in time, and NaN."""
        rows = np.searchsorted(self.times, self.knots)[:, None] + np.arange(_WIDEST) - _WIDEST // 2
        rows = np.clip(rows, 0, len(self.times) - 1)
        gaps = np.abs(self.times[rows] - self.knots[:, None])
        rows = np.take_along_axis(rows, gaps.argsort(axis=1), axis=1)
        anchor = self.anchor[rows]
        again = np.tril(anchor[:, :, None] == anchor[:, None, :], -1).any(axis=2)
        return anchor, np.where(again | (np.sort(gaps) > _NEAR_S), np.nan, self.ranges[rows])

    @property
    def parked(self) -> bool:
        """Whether a typical anchor's range hardly changes, but for its noise."""
        each = (self.ranges[self.anchor == index] for index in np.unique(self.anchor))
        spans = [np.ptp(np.percentile(ranges, (10, 90))) for ranges in each]
        return bool(np.median(spans) < _PARKED_M + 3 * self.sigma)


class Sampler:
    """Takes cycles one by one. Past `most` ranges, it keeps an equal share from each region.

    An even share of the time would be mostly of the dock, where a robot spends its night.
    """

    def __init__(self, most: float = math.inf) -> None:
        self.answers: Counter[str] = Counter()  # by anchor, in the whole log
        self._stretches: dict[tuple[str, int, int], _Stretch] = {}  # by tag, restart and time
        self._latest: dict[str, tuple[float, int]] = {}  # each tag's time, and its restarts
        self._most, self._count = most, 0

    def add(self, tag: str, time_ns: int, links: Sequence[Link]) -> None:
        time = time_ns / NS_PER_S
        latest, restarts = self._latest.get(tag, (time, 0))
        restarts += time < latest - _STRETCH_S
        self._latest[tag] = time, restarts
        for link in links:
            known = link.anchor in self.answers or len(self.answers) < 2 * MAX_ANCHORS
            if known and link.excluded not in _NO_RANGE and math.isfinite(link.range):
                self.answers[link.anchor] += 1
                stretch = self._stretches.setdefault((tag, restarts, int(time // _STRETCH_S)), {})
                if (key := (link.anchor, int(time // _SLOT_S))) not in stretch:
                    stretch[key] = time + link.delay, link.range, link.sigma
                    self._count += 1
        if self._count > 1.15 * self._most:
            self._thin()

    def tags(self) -> list[str]:
        """In the order in which they were first heard, and without the anchors that ask."""
        askers = {tag for tag, _ in self.between_anchors()}
        return list(dict.fromkeys(tag for tag, _, _ in self._stretches if tag not in askers))

    def between_anchors(self) -> dict[tuple[str, str], list[float]]:
        """The ranges of tags that have an anchor's id. One that ranges to that id is a namesake."""
        pairs: dict[tuple[str, str], list[float]] = {}
        for (tag, _, _), stretch in self._stretches.items():
            for (name, _), row in stretch.items() if tag in self.answers else ():
                pairs.setdefault((tag, name), []).append(row[1])
        return {pair: ranges for pair, ranges in pairs.items() if (pair[0], pair[0]) not in pairs}

    def drive(self, ids: Sequence[str], only: str | None = None) -> Drive:
        """The ranges of these anchors; with `only`, those of one tag, as one run."""
        index = {name: number for number, name in enumerate(ids)}
        tags = set(self.tags()) if only is None else {only}
        tables: dict[tuple[str, int], list[tuple[float, ...]]] = {}
        for (tag, restarts, _), stretch in self._stretches.items():
            rows = [(*row, index[name]) for (name, _), row in stretch.items() if name in index]
            if rows and tag in tags:
                tables.setdefault((tag, restarts if only is None else 0), []).extend(rows)
        runs, parts, end = [], [np.zeros((0, 5))], 0.0
        for number, ((tag, _), heard) in enumerate(tables.items()):
            table = np.array([(*row, number) for row in sorted(heard)])
            runs.append((tag, table[0, 0] - end))
            table[:, 0] -= runs[-1][1]
            parts.append(table)
            end = np.ceil(table[-1, 0]) + _APART_S
        times, ranges, sigmas, anchor, run = np.concatenate(parts).T
        # Motion hardly shows in the second differences of an anchor's ranges, and noise does.
        bends = np.diff(ranges[np.argsort(anchor, kind="stable")], 2)
        sigma = max(np.median(sigmas), robust_sigma(bends) / 6**0.5) if len(bends) else 0.0
        blocked = np.full(len(times), BLOCKED_SHARE)
        columns = times, anchor.astype(int), ranges, blocked
        drive = Drive(*columns, float(sigma), times, run.astype(int), runs)
        return drive.knotted(KNOT_S, thin=False)

    def _thin(self) -> None:
        seen: Counter[object] = Counter()
        ranks, keys = {}, list(self._stretches)
        random.Random(0).shuffle(keys)
        for key in keys:
            # The two nearest anchors and their metres name a region, with no need of a position.
            rows = [*self._stretches[key].items()]
            ranges = {name: int(row[1]) for (name, _), row in rows[: len(rows) // 2 + 1]}
            region = tuple(sorted((metres, name) for name, metres in ranges.items())[:2])
            seen[region] += 1
            ranks[key] = seen[region]
        self._count = 0
        for key in sorted(keys, key=ranks.__getitem__):
            if self._count < self._most:
                self._count += len(self._stretches[key])
            else:
                del self._stretches[key]
        kept = {tag for tag, _, _ in self._stretches}
        self._latest = {tag: latest for tag, latest in self._latest.items() if tag in kept}
