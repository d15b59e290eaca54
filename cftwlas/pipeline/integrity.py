"""Tests whether a cycle's measurements agree, and finds the anchors at fault.

Each explanation (all is well; these anchors are wrong; all ranges are too long alike) is scored
by its chi-square plus a price for what it assumes. The best is taken, and those that come close
widen its covariance. No earlier position enters here.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.layout import Layout, table_of
from cftwlas.pipeline.fit_kernels import AMBIGUOUS, FIT
from cftwlas.records import Vector
from cftwlas.results import UNKNOWN_VARIANCE, Link, Status
from cftwlas.solver.kernel import Array
from cftwlas.solver.methods import METHODS, ROBUST, SIDE_COST, share_of
from cftwlas.solver.model import REQUEST_SIGMA

NAN = math.nan
ANCHOR_LIMIT = 13.0  # what one anchor may add to the cost: 3.6 σ, or once in 3,000
UNCALIBRATED_SIGMA = 0.6  # m, the common bias of radios whose antenna delay was never set
HEIGHT_VARIANCE = 0.05**2  # m², of a `height` that the user gave
_TOTAL_SIGMAS = 3.1  # the whole cost fails once in 1,000 clean cycles
_EXCLUSION_PRICE = 11.0
_SHORT_PRICE = 4.0  # more for a range that reads short, since walls only lengthen
_UNCALIBRATED_PRICE = 12.0
_COMMON_DOUBT = 6.0  # σ² of common bias in a cycle that passes, from which a larger one is tried
_MOST_EXCLUDED, _MOST_SUSPECTS, _BEAM = 4, 10, 3  # these bound the cost of a bad cycle
_WORST_DILUTION = 60.0  # a position this many times less certain than its ranges is of no use
_FAST = 30.0  # m/s; stands in for `speed_sigma` where ranges alone cannot do without one


class Fit(NamedTuple):
    """One explanation of a cycle. Lengths in metres, in the frame of `Layout.places`."""

    cost: float  # NaN if the geometry gives no solution
    freedom: float
    worst: float  # the most that one anchor adds to the cost
    x: float
    y: float
    z: float
    vx: float
    vy: float
    vz: float
    has_velocity: float
    offset: float
    drift: float
    offset_variance: float
    drift_variance: float
    clock_covariance: float  # of offset and drift
    horizontal_variance: float
    doubt: float  # the chance that the mirror image is the truth
    image_x: float  # from here to that image
    image_y: float
    image_z: float
    sided: float  # whether `tag_side` chose
    exposure: float  # m² that one anchor can move the position, for each unit of cost
    common: float
    common_variance: float
    covariance: Array
    checks: Array  # each anchor's residual, and what it adds to the cost
    left_out: tuple[int, ...]
    uncalibrated: bool


class Checked(NamedTuple):
    status: Status
    fit: Fit | None = None  # with no position, the best attempt
    spare: int = 0  # anchors used, beyond those that a position needs
    rivals: Array | None = None  # what other explanations add to the position's covariance
    one_sided: "Checked | None" = None  # for an ambiguous fit, the same without its mirror image


@functools.cache
def cost_limit(freedom: float) -> float:
    """The chi-square that clean data passes 999 times in 1,000, by Wilson and Hilferty."""
    ninth = 2.0 / (9.0 * max(freedom, 1.0))
    return float(max(freedom, 1.0) * (1.0 - ninth + _TOTAL_SIGMAS * math.sqrt(ninth)) ** 3)


class Problem:
    """One cycle, ready to be solved with any anchors left out. `links` are its rows."""

    def __init__(self, site: Layout, links: Sequence[Link], table: Array, size: int) -> None:
        settings = site.settings
        self.site, self.links, self.table = site, links, table
        self._size, self._clocked = size, size > 2 * site.dims
        self._method = METHODS[settings.method] if self._clocked else ROBUST
        self._speed = settings.speed_sigma or (0.0 if self._clocked else _FAST)

    @classmethod
    def of_ranges(cls, site: Layout, links: Sequence[Link]) -> "Problem":
        cells: list[float] = []
        places, moves = site.places, False
        # A tag that cannot move a quarter of a sigma within the cycle is taken as still.
        speed = 4.0 * (site.settings.speed_sigma or _FAST)
        for link in links:
            cells += places[link.anchor]
            cells += (NAN, link.range, link.delay, NAN, link.sigma)
            moves = moves or speed * link.delay > link.sigma
        return cls(site, links, table_of(cells), site.dims * (2 if moves else 1))

    def fit(self, left_out: tuple[int, ...] = (), uncalibrated: bool = False) -> Fit:
        site, table = self.site, self.table
        settings, side_cost = site.settings, 0.0
        if left_out:
            table = table.copy()
            for row in left_out:
                table[row, REQUEST_SIGMA:] = NAN
        if site.dims == 3:
            for row, link in enumerate(self.links):
                if link.anchor in site.outermost and row not in left_out:
                    side_cost = SIDE_COST
                    break
        common = settings.range_bias_sigma
        if uncalibrated:
            common = max(common, UNCALIBRATED_SIGMA)
        covariance, checks = np.zeros((6, 6)), np.zeros((2, len(table)))
        found = FIT(
            table, site.dims, self._size, self._speed, settings.anchor_sync_sigma * self._clocked,
            common, uncalibrated, site.side, side_cost, self._method,
            HEIGHT_VARIANCE if site.has_z else UNKNOWN_VARIANCE, covariance, checks,
        )  # fmt: skip
        return Fit._make((*found, covariance, checks, left_out, uncalibrated))


def passes(fit: Fit) -> bool:
    return fit.worst <= ANCHOR_LIMIT and fit.cost <= cost_limit(fit.freedom)


def check(problem: Problem, known_uncalibrated: bool) -> Checked:
    """Solves a cycle, and says how far the result can be trusted.

    For radios that are known to be uncalibrated, each cycle solves for their common bias too.
    """
    links, dims = problem.links, problem.site.dims
    if len(links) < 3:
        return Checked(Status.TOO_FEW_ANCHORS)
    best = plain = problem.fit((), known_uncalibrated)
    spare, rivals = len(links) - dims, None
    if spare == 0 and not (plain.sided and passes(plain)):
        return Checked(Status.TOO_FEW_ANCHORS)
    if not passes(plain):
        found = _explanations(problem, plain, spare)
        if not found:
            solved = plain.cost == plain.cost
            return Checked(Status.INCONSISTENT if solved else Status.BAD_GEOMETRY, plain, spare)
        best, rivals = found[0][1], _rivals(found)
        spare -= len(best.left_out)
    elif not known_uncalibrated and plain.common**2 > _COMMON_DOUBT * plain.common_variance > 0:
        # A large common bias can hide in the position, most of all in its height.
        loose = problem.fit((), True)
        rivals = _rivals([(plain.cost, plain), (_score(loose), loose)]) if passes(loose) else None
    status = Status.OK if spare - best.uncalibrated >= 2 else Status.UNCHECKED
    if _too_wide(best, None, links):
        status = Status.BAD_GEOMETRY
    elif rivals is not None and _too_wide(best, rivals, links):
        return Checked(Status.INCONSISTENT, best, spare)
    checked = Checked(status, best, spare, rivals)
    if not best.doubt > AMBIGUOUS:
        return checked
    rivals = mirror_spread(best) + (0.0 if rivals is None else rivals)
    status = Status.BAD_GEOMETRY if _too_wide(best, rivals, links) else status
    return Checked(status, best, spare, rivals, checked)


def mirror_spread(fit: Fit) -> Array:
    """What a covariance takes on for the chance that the mirror image is the truth."""
    return spread_to((fit.image_x, fit.image_y, fit.image_z), fit.doubt)


def spread_to(apart: Vector, chance: float) -> Array:
    """What a covariance takes on for another solution, this far off, that has this chance."""
    spread: Array = share_of(chance) * np.outer(apart, apart)
    return spread


def _too_wide(fit: Fit, more: Array | None, links: Sequence[Link]) -> bool:
    variance = fit.horizontal_variance + (0.0 if more is None else more[0, 0] + more[1, 1])
    if variance < (_WORST_DILUTION * links[0].sigma) ** 2:
        return False
    typical = sorted(link.sigma for link in links)[len(links) // 2]
    return not variance < (_WORST_DILUTION * typical) ** 2


def _explanations(problem: Problem, plain: Fit, spare: int) -> list[tuple[float, Fit]]:
    """The explanations that pass, with their scores, the best first."""
    count = len(problem.links)
    passed: list[tuple[float, Fit]] = []
    frontier = [plain]
    if spare >= 2 and not plain.uncalibrated:
        loose = problem.fit((), True)
        if passes(loose):
            passed.append((_score(loose), loose))
        if spare >= 3 and _score(loose) < plain.cost:
            frontier.append(loose)
    # One anchor may go while a single check remains. More need two, and a majority.
    deepest = min(max(spare - 2, min(spare - 1, 1)), (count - 1) // 2, _MOST_EXCLUDED)
    for depth in range(1, deepest + 1):
        least = depth * _EXCLUSION_PRICE + plain.uncalibrated * _UNCALIBRATED_PRICE
        if passed and min(passed, key=_first)[0] < least - 2.0:
            break  # nothing deeper can come close
        tried: dict[tuple[tuple[int, ...], bool], tuple[float, Fit]] = {}
        for parent in frontier:
            for row in _suspects(parent):
                key = tuple(sorted((*parent.left_out, row))), parent.uncalibrated
                if key not in tried and spare - depth - parent.uncalibrated >= min(depth, 2):
                    fit = problem.fit(*key)
                    tried[key] = _score(fit), fit
        ranked = sorted(tried.values(), key=_first)
        passed += [entry for entry in ranked if passes(entry[1])]
        frontier = [fit for _, fit in ranked[:_BEAM]]
    return sorted(passed, key=_first)


def _first(entry: tuple[float, Fit]) -> float:
    return entry[0]


def _score(fit: Fit) -> float:
    if fit.cost != fit.cost:
        return math.inf
    price = _UNCALIBRATED_PRICE * fit.uncalibrated
    for row in fit.left_out:
        price += _EXCLUSION_PRICE + _SHORT_PRICE * bool(fit.checks[0, row] < fit.common)
    return fit.cost + price


def _suspects(fit: Fit) -> list[int]:
    """The rows worth leaving out next. A gross error hides its own, so few are passed over."""
    falls = fit.checks[1].tolist()
    rows = [row for row in range(len(falls)) if row not in fit.left_out]
    if fit.cost < 1e3:  # near enough for the linear test to hold
        rows = [row for row in rows if not falls[row] < min(4.0, 0.2 * fit.worst)]
    return sorted(rows, key=lambda row: -falls[row])[:_MOST_SUSPECTS]


def _rivals(found: list[tuple[float, Fit]]) -> Array | None:
    least, best = found[0]
    added = np.zeros((3, 3))
    for score, fit in found[1:]:
        chance = 1.0 / (1.0 + math.exp(min((score - least) / 2.0, 50.0)))
        added += spread_to((fit.x - best.x, fit.y - best.y, fit.z - best.z), chance)
    return added if len(found) > 1 else None
