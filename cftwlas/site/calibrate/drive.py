"""A sample of a log's cycles, of bounded size, spread over the places that the tags visited."""

import math
import random
import statistics
from array import array
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftwlas.records import MAX_TAGS, NS_PER_S, Anchor
from cftwlas.results import Array, Flags, Indices, Link

# Gives where a tag truly was at a time in seconds, in the anchors' frame; NaN where not known.
TruthAt = Callable[[str, float], Sequence[float]]

LEAST_CYCLES = 2000  # kept of a long log: more would average only the noise, not the slow errors
CYCLES_PER_ANCHOR = 40  # kept on a large site, where each anchor is heard in few of the cycles
WIDEST_CYCLE = 16  # ranges kept of one cycle; the fit's memory grows with their square
HISTORY = 5  # cycles that give a range's rate: the fewest whose median slope survives an outlier
LONGEST_HISTORY_S = 3.0  # a robot keeps its velocity for no longer
PARKED_M = 0.4
SIMULTANEOUS_S = 0.002  # a tag moves by millimetres in this time

# Other exclusions are the pipeline's opinion, which rests on the anchor file that is in doubt.
_NO_RANGE = ("impossible", "drift_unknown")


@dataclass(frozen=True)
class Drive:
    """K cycles of up to W ranges, each cycle's ranges brought to one instant."""

    anchor: Indices  # (K, W) into the anchor file
    range: Array  # (K, W) m, less the biases configured so far
    sigma: Array  # (K, W) m, as configured or reported
    heard: Flags  # (K, W) false on padding
    known: Array  # (K, 3) the tag's coordinates, NaN where they must be found

    def __len__(self) -> int:
        return len(self.anchor)

    def part(self, cycles: NDArray[Any]) -> "Drive":
        return Drive(*(getattr(self, entry.name)[cycles] for entry in fields(self)))

    def hears(self, anchors: Sequence[int] | Indices) -> Flags:
        """Which cycles hold a range of one of these anchors."""
        return np.asarray((np.isin(self.anchor, anchors) & self.heard).any(axis=1))

    def per_anchor(self, values: NDArray[Any], size: int) -> Array:
        """The sum of (K, W) values over each anchor's ranges."""
        return np.bincount(self.anchor[self.heard], values[self.heard], size).astype(float)

    @property
    def parked(self) -> bool:
        """Whether a typical anchor's range hardly changes, but for its noise."""
        heard = (
            self.heard & (self.anchor == index) for index in np.unique(self.anchor[self.heard])
        )
        spans = [np.ptp(np.percentile(self.range[own], (10, 90))) for own in heard]
        return bool(np.median(spans) < PARKED_M + 3 * np.median(self.sigma[self.heard]))

    @property
    def spare(self) -> Indices:
        """How many ranges each cycle has beyond those that its position takes."""
        return np.asarray(self.heard.sum(axis=1) - np.isnan(self.known).sum(axis=1))


class _Cycle(NamedTuple):
    time: float
    ranges: dict[int, tuple[float, float, float]]  # by anchor: range, sigma, delay


_Region = tuple[int, ...]
_New = tuple[float, _Region, str, tuple[_Cycle, ...]]  # lot, region, tag, history


class _Kept(NamedTuple):
    lot: float
    region: _Region
    tag: str
    time: float
    values: "array[float]"  # anchor, range and sigma of each answer in turn


class Sampler:
    """Takes a log's cycles one by one, and keeps an equal share from each region of the site.

    An even share of the time would be mostly of the dock, where a robot spends its night.
    """

    def __init__(self, anchors: Sequence[Anchor], subtract_bias: bool) -> None:
        self._index = {anchor.id: index for index, anchor in enumerate(anchors)}
        self._bias = [anchor.bias if subtract_bias else 0.0 for anchor in anchors]
        self._sigma = [anchor.sigma for anchor in anchors]
        self._size = max(LEAST_CYCLES, CYCLES_PER_ANCHOR * len(anchors))
        self._kept: list[_Kept] = []
        self._new: list[_New] = []
        self._histories: dict[str, deque[_Cycle]] = {}
        self._random = random.Random(0)
        self.cycles = 0
        self.answers = [0] * len(anchors)

    def add(self, tag: str, time_ns: int, links: Sequence[Link]) -> None:
        self.cycles += 1
        ranges = {}
        for link in links:
            index = self._index.get(link.anchor)
            if index is not None and link.excluded not in _NO_RANGE and math.isfinite(link.range):
                self.answers[index] += 1
                sigma = max(link.sigma, self._sigma[index])
                ranges[index] = (link.range - self._bias[index], sigma, link.delay)
        if not ranges:
            return
        history = self._histories.pop(tag, None) or deque(maxlen=HISTORY)
        history.append(_Cycle(time_ns / NS_PER_S, ranges))
        self._histories[tag] = history
        if len(self._histories) > MAX_TAGS:
            del self._histories[next(iter(self._histories))]
        self._new.append((self._random.random(), _region(history), tag, tuple(history)))
        if len(self._new) >= self._size // 4:
            self._thin()

    def _thin(self) -> None:
        """Keeps the lowest lots of each region, and packs the new cycles among them."""
        seen: Counter[_Region] = Counter()
        ranked = []
        cycles: list[_Kept | _New] = [*self._kept, *self._new]
        for cycle in sorted(cycles, key=lambda cycle: cycle[0]):
            seen[cycle[1]] += 1
            ranked.append((seen[cycle[1]], cycle))
        ranked.sort(key=lambda pair: pair[0])
        kept = (cycle for _, cycle in ranked[: self._size])
        self._kept = [cycle if isinstance(cycle, _Kept) else self._packed(*cycle) for cycle in kept]
        self._new = []

    def _packed(self, lot: float, region: _Region, tag: str, history: Sequence[_Cycle]) -> _Kept:
        time, ranges = history[-1]
        middle = statistics.fmean(delay for _, _, delay in ranges.values())
        values = array("d")
        for index in self._random.sample(list(ranges), min(len(ranges), WIDEST_CYCLE)):
            distance, sigma, delay = ranges[index]
            if abs(delay - middle) > SIMULTANEOUS_S:
                distance -= _rate(history, index) * (delay - middle)
            values.extend((index, distance, sigma))
        return _Kept(lot, region, tag, time + middle, values)

    def drive(self, height: float | None, truths: Sequence[TruthAt] = ()) -> tuple[Drive, Array]:
        """The sample, in random order, and the (K, 3) positions of its cycles by each truth."""
        self._thin()
        self._kept.sort(key=lambda kept: kept.lot)
        width = max((len(kept.values) // 3 for kept in self._kept), default=1)
        table = np.tile((0.0, 0.0, np.inf), (len(self._kept), width))
        known = np.full((len(self._kept), 3), np.nan)
        true = np.full((len(truths), *known.shape), np.nan)
        known[:, 2] = np.nan if height is None else height
        for row, kept in enumerate(self._kept):
            table[row, : len(kept.values)] = kept.values
            for number, truth in enumerate(truths):
                true[number, row] = truth(kept.tag, kept.time)
        anchor, distance, sigma = table[:, 0::3], table[:, 1::3], table[:, 2::3]
        return Drive(anchor.astype(np.intp), distance, sigma, np.isfinite(sigma), known), true


def _region(history: Sequence[_Cycle]) -> _Region:
    """Names a patch of the site without solving for a position: the two nearest anchors' metres.

    The cycle before gives the name, or the sample would favour cycles for their own outliers.
    """
    ranges = history[max(len(history) - 2, 0)].ranges
    nearest = sorted(ranges, key=ranges.__getitem__)[:2]
    return (*nearest, *(int(ranges[index][0]) for index in nearest))


def _rate(history: Sequence[_Cycle], index: int) -> float:
    """How fast an anchor's range grows, in m/s: the median slope between its latest values."""
    points = [
        (cycle.time + cycle.ranges[index][2], cycle.ranges[index][0])
        for cycle in history
        if index in cycle.ranges and abs(history[-1].time - cycle.time) < LONGEST_HISTORY_S
    ]
    slopes = [(r1 - r0) / (t1 - t0) for (t0, r0), (t1, r1) in combinations(points, 2) if t1 > t0]
    return statistics.median(slopes) if len(slopes) >= HISTORY else 0.0
