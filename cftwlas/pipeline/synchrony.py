"""Tells whether the anchors share a clock: their readings u then lie on one line over Δt/2."""

import itertools
from collections import Counter
from typing import NamedTuple

from cftwlas.pipeline import clock_filter
from cftwlas.pipeline.clock_filter import MAX_DRIFT
from cftwlas.pipeline.integrity import Problem, cost_limit
from cftwlas.pipeline.ranging import Measured, Stamped
from cftwlas.pipeline.site import Site

_OFF_LINE = 20.0  # 4.5 σ, squared
_LASTING = 3  # cycles in a row, from which a fault of a clock is no longer a wrong stamp
_REGAINED = 20  # cycles on one line, after which the anchors count as synchronized again
_LOOSE = 2.5  # a lasting chi-square a degree of freedom, past which the clocks are too far apart
_FAST = 50.0  # m/s, where `speed_sigma` is none: u holds half of what the tag moves in Δt
_MOST_SEEDS = 8  # anchors whose pairs are tried as the line

Point = tuple[float, float, float]  # Δt/2, u, weight


class Shared(NamedTuple):
    """A cycle of anchors that share a clock."""

    problem: Problem
    stamped: list[Stamped]  # its rows
    whole: int  # ticks that were taken out of the offset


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

    def examine(self, measured: Measured, site: Site) -> Shared | None:
        """The cycle as a problem for the full CFTWLAS, if it is one."""
        settings = site.settings
        if not measured.broadcast or settings.anchor_clocks == "free_running":
            return None
        stamped = [entry for entry in measured.stamped if entry.link.excluded != "impossible"]
        if len(stamped) < 3:
            return None
        mask, half, tick_m = self._counter.mask, self._counter.half, self._counter.tick_m
        whole = stamped[0].reading.whole
        if self.shared is False:
            # Free-running clocks are kilometres apart, which spares them the rest.
            apart = self._counter.signed(stamped[1].reading.whole - whole) * tick_m
            if abs(apart) > 1e4 + MAX_DRIFT * (stamped[0].delay + stamped[1].delay):
                self._against = 0
                return None
        floor, speed = settings.anchor_sync_sigma**2, settings.speed_sigma or _FAST
        points = [
            (
                delay / 2,
                (((reading.whole - whole + half) & mask) - half) * tick_m + reading.rest,
                1.0 / (reading.variance + floor + (speed * delay / 2) ** 2),
            )
            for _, reading, _, delay, _, _, _ in stamped
        ]
        on_line, misfit = _on_one_line(points)
        if len(on_line) < len(points) or self.astray:
            self._note_strays(stamped, on_line)
        if on_line:
            self._misfit += 0.05 * (min(misfit, 10.0) - self._misfit)
        # With too few left for a checked fix, each link's own clock serves better.
        fits = len(on_line) >= min(len(points), site.dims + 2) and misfit < 1e9
        self._weigh(fits and self._misfit < _LOOSE, settings.anchor_clocks == "synchronized")
        if not (fits and self.shared):
            return None
        if len(on_line) < len(points):
            for row, entry in enumerate(stamped):
                if row not in on_line:
                    lasting = self.astray[entry.link.anchor] >= _LASTING
                    entry.link.excluded = "out_of_sync" if lasting else "outlier"
            stamped, points = [stamped[row] for row in on_line], [points[row] for row in on_line]
            shift = self._counter.signed(stamped[0].reading.whole - whole) * tick_m
            whole = stamped[0].reading.whole
            points = [(time, u - shift, weight) for time, u, weight in points]
        cells: list[float] = []
        for (link, _, s, delay, request, response, _), (_, u, _) in zip(stamped, points):
            cells += (*site.places[link.anchor], s - u, s + u, delay, request, response)
        links = [entry.link for entry in stamped]
        return Shared(Problem(site, links, cells, 2 * site.dims + 2), stamped, whole)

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


def _line(points: list[Point]) -> tuple[float, float]:
    """The intercept and the slope, by weighted least squares."""
    total = mean_t = mean_u = 0.0
    for t, u, weight in points:
        total += weight
        mean_t += weight * t
        mean_u += weight * u
    mean_t, mean_u = mean_t / total, mean_u / total
    spread, rise = 1.0 / MAX_DRIFT**2, 0.0
    for t, u, weight in points:
        spread += weight * (t - mean_t) ** 2
        rise += weight * (t - mean_t) * (u - mean_u)
    slope = min(max(rise / spread, -MAX_DRIFT), MAX_DRIFT)
    return mean_u - slope * mean_t, slope


def _costs(points: list[Point], line: tuple[float, float]) -> list[float]:
    offset, slope = line
    return [weight * (u - offset - slope * t) ** 2 for t, u, weight in points]


def _on_one_line(points: list[Point]) -> tuple[list[int], float]:
    """The rows of a majority that lies on one line, and its chi-square a degree of freedom.

    That is infinite where they scatter too much to be solved together.
    """
    costs = _costs(points, _line(points))
    rows = list(range(len(points)))
    if max(costs) > _OFF_LINE:
        lines = (_line(list(pair)) for pair in itertools.combinations(points[:_MOST_SEEDS], 2))
        line = min(lines, key=lambda it: sum(min(c, _OFF_LINE) for c in _costs(points, it)))
        for _ in range(2):
            rows = [row for row, cost in enumerate(_costs(points, line)) if cost <= _OFF_LINE]
            if len(rows) < max(3, len(points) // 2 + 1):
                return [], 0.0
            line = _line([points[row] for row in rows])
        costs = _costs([points[row] for row in rows], line)
    freedom, cost = len(rows) - 2, sum(costs)
    return rows, cost / freedom if cost <= cost_limit(freedom) + 5.0 else float("inf")
