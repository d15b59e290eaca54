"""Tells whether the anchors share a clock: their readings u then lie on one line over Δt/2."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from cftwlas.estimator.layout import Layout
from cftwlas.frontend import clock_filter
from cftwlas.frontend.clock_filter import MAX_DRIFT
from cftwlas.frontend.ranging import Measured, Stamped
from cftwlas.records import SPEED_IN_AIR
from cftwlas.results import Link
from cftwlas.solver.kernel import Array
from cftwlas.solver.model import TABLE_WIDTH

_OFF_LINE = 20.0  # 4.5 σ, squared
_FALSE_ALARMS = 1e-4  # of the test of the whole line
_LASTING = 3  # cycles in a row, from which a fault of a clock is no longer a wrong stamp
_REGAINED = 20  # cycles on one line, after which the anchors count as synchronized again
_LOOSE = 2.5  # a lasting chi-square a degree of freedom, past which the clocks are too far apart
_FAST = 50.0  # m/s, where `speed_sigma` is none
_MOST_SEEDS = 8  # anchors whose pairs are tried as the line


class Line(NamedTuple):
    """The tag's clock in one cycle, in metres. Offset and drift are independent at mid-cycle."""

    later: float  # s from the request to mid-cycle
    offset: float
    offset_variance: float
    drift: float
    drift_variance: float


class Shared(NamedTuple):
    """A cycle of anchors that share a clock."""

    links: list[Link]  # with the line's drift taken out, in place of each link's own
    table: Array  # the solver's, of the anchors on the line
    line: Line
    whole: int  # ticks that were taken out of the offset
    levers: dict[str, float]  # s: how far each anchor's range moves with the line's drift
    epoch: int = 0  # of network time


class Synchrony:
    """The verdict for one tag, which changes only on lasting evidence."""

    def __init__(self, counter: clock_filter.Counter) -> None:
        self._counter = counter
        self.shared: bool | None = None  # None until three anchors have answered one request
        self.astray: Counter[str] = Counter()  # cycles in a row that an anchor was off the line
        self.was_shared = False
        self._against = 0
        self._misfit = 1.0

    def lost(self) -> list[str]:
        """The anchors that have lost the common clock."""
        return [name for name, count in self.astray.items() if count >= _LASTING and self.shared]

    def examine(self, measured: Measured, layout: Layout) -> Shared | None:
        """The cycle as a problem for CFTWLAS, if it is one."""
        settings = layout.settings
        if not measured.broadcast or settings.anchor_clocks in ("free_running", "network"):
            return None
        stamped = [entry for entry in measured.stamped if entry.link.excluded != "impossible"]
        if len(stamped) < 3:
            return None
        whole = stamped[0].reading.whole
        if self.shared is False:
            # Free-running clocks are kilometres apart, which spares them the rest.
            apart = self._counter.signed(stamped[1].reading.whole - whole) * self._counter.tick_m
            if abs(apart) > 1e4 + MAX_DRIFT * (stamped[0].delay + stamped[1].delay):
                self._against = 0
                return None
        table = table_of(stamped, self._counter, layout)
        on_line, misfit, line = on_one_line(table, settings.anchor_sync_sigma, settings.speed_sigma)
        if len(on_line) < len(stamped) or self.astray:
            self._note_strays(stamped, on_line)
        if on_line:
            self._misfit += 0.05 * ((misfit if misfit < 10.0 else 10.0) - self._misfit)
        # With too few left for a checked fix, each link's own clock serves better.
        fits = (len(on_line) == len(stamped) or len(on_line) >= layout.dims + 2) and misfit < 1e9
        self._weigh(fits and self._misfit < _LOOSE, settings.anchor_clocks == "synchronized")
        if not (fits and self.shared):
            return None
        changed = {}
        for row, entry in enumerate(stamped):
            link, lever = entry.link, entry.delay / 2
            if row in on_line:
                distance = entry.half_sum - line.drift * lever
                drift = line.drift / SPEED_IN_AIR if link.excluded else link.drift
                link = Link(
                    link.anchor, distance, math.sqrt(entry.reading.variance), lever, math.nan, "",
                    link.offset, drift,
                )  # fmt: skip
            else:
                lasting = self.astray[link.anchor] >= _LASTING
                link = link._replace(excluded="out_of_sync" if lasting else "outlier")
            changed[link.anchor] = link
        links = [changed.get(link.anchor, link) for link in measured.links]
        levers = {entry.link.anchor: entry.delay / 2 for entry in stamped}
        table = table[on_line] if len(on_line) < len(table) else table
        return Shared(links, table, line, whole, levers)

    def _note_strays(self, stamped: list[Stamped], on_line: list[int]) -> None:
        for row, entry in enumerate(stamped if on_line else ()):
            if row in on_line:
                self.astray.pop(entry.link.anchor, None)
            else:
                self.astray[entry.link.anchor] += 1

    def _weigh(self, fits: bool, told: bool) -> None:
        if self.shared is None:
            self.shared = fits or told
        self.was_shared = self.was_shared or self.shared
        self._against = 0 if fits == self.shared else self._against + 1
        if self._against >= (_LASTING if self.shared else _REGAINED):
            self.shared, self._against = fits, 0


def table_of(stamped: list[Stamped], counter: clock_filter.Counter, layout: Layout) -> Array:
    """The solver's table, with the first reading's whole ticks taken out of the offset."""
    mask, half, tick_m = counter.mask, counter.half, counter.tick_m
    origin, places = stamped[0].reading.whole - half, layout.places
    cells: list[float] = []
    for link, (_, whole, rest, _), s, delay, request, response, _ in stamped:
        u = (((whole - origin) & mask) - half) * tick_m + rest
        cells += places[link.anchor]
        cells += (s - u, s + u, delay, request, response)
    return np.array(cells).reshape(-1, TABLE_WIDTH)


def on_one_line(
    table: Array, sync_sigma: float, speed_sigma: float
) -> tuple[list[int], float, Line]:
    """The rows of a majority on one line, its chi-square a degree of freedom, and the line.

    The chi-square is infinite where they scatter too much to be solved together.
    """
    speed, points = speed_sigma or _FAST, []
    for *_, request, response, delay, request_sigma, response_sigma in table.tolist():
        # u holds half of what the tag moves in Δt.
        variance = (request_sigma**2 + response_sigma**2 + (speed * delay) ** 2) / 4.0
        points.append((delay / 2.0, (response - request) / 2.0, 1.0 / (variance + sync_sigma**2)))
    rows = list(range(len(points)))
    line, costs = _fitted(points, rows)
    if not max(costs) <= _OFF_LINE:
        seeds = (_fitted(points, pair) for pair in combinations(rows[:_MOST_SEEDS], 2))
        line, costs = min(seeds, key=lambda fit: sum(min(cost, _OFF_LINE) for cost in fit[1]))
        for _ in range(2):
            rows = [row for row, cost in enumerate(costs) if cost <= _OFF_LINE]
            if len(rows) < max(3, len(table) // 2 + 1):
                return [], 0.0, line
            line, costs = _fitted(points, rows)
    cost, freedom = sum(costs[row] for row in rows), len(rows) - 2
    return rows, cost / freedom if cost <= chdtri(freedom, _FALSE_ALARMS) else math.inf, line


def _fitted(
    points: list[tuple[float, float, float]], rows: Iterable[int]
) -> tuple[Line, list[float]]:
    """The line through some of the points (Δt/2, u, weight), and every point's misfit."""
    total = mean_t = mean_u = rise = 0.0
    spread = 1.0 / MAX_DRIFT**2
    for row in rows:
        t, u, weight = points[row]
        t, u, share = t - mean_t, u - mean_u, weight / (total + weight)
        spread, rise = spread + total * share * t * t, rise + total * share * t * u
        total, mean_t, mean_u = total + weight, mean_t + share * t, mean_u + share * u
    slope = min(max(rise / spread, -MAX_DRIFT), MAX_DRIFT)
    costs = [weight * (u - mean_u - slope * (t - mean_t)) ** 2 for t, u, weight in points]
    return Line(mean_t, mean_u, 1.0 / total, slope, 1.0 / spread), costs
