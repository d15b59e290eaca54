"""Fixes against the truth: accuracy, availability, and whether what they claim held."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cftwlas.files.truth import Truth
from cftwlas.results import Array, Fix, Heading, Motion
from cftwlas.site.thinning import Thinned

# Of the chi-square distribution with two degrees of freedom, 95 % lies below this.
ELLIPSE_95 = -2 * math.log(0.05)
WRONG_M, WRONG_SIGMAS = 0.5, 5.0
_BATCH = 512  # positions that are compared at once
_LEVELS = 20_000  # protection levels that are kept for their median


@dataclass(frozen=True)
class Score:
    """Lengths in metres. NaN marks what no position could be compared for."""

    cycles: int
    positions: int
    scored: int  # the positions that have truth
    rmse_2d: float
    rmse_3d: float
    claimed_2d: float  # the RMSE that the covariances claim
    claimed_3d: float
    worst: float  # the largest error, with z where both have it
    held: float  # the share of positions whose 95 % horizontal ellipse holds the truth
    protection: float  # the median horizontal protection level
    passed: float  # the share of positions whose horizontal error is over theirs
    protection_z: float
    passed_z: float
    headings: int  # the positions with a heading that the truth has too
    heading_rms: float  # rad
    heading_claimed: float
    wrong: float  # the share that is off by over WRONG_M and WRONG_SIGMAS, horizontally or in z

    @property
    def availability(self) -> float:
        return self.positions / self.cycles if self.cycles else math.nan


class Scorer:
    """Sums up errors as they come, in constant memory.

    A truth that names no tag is that of `tag`, or else of the first one added.
    """

    def __init__(self, truth: Truth, tag: str | None = None) -> None:
        self.tag = tag
        self.left_out = False  # whether a tag had no truth
        self.truth = truth
        self._waiting: dict[str, list[tuple[float, ...]]] = {}
        self._cycles = self._positions = self._held = self._wrong = 0
        self._worst = 0.0
        self._sums = np.zeros((3, 3))  # in 2D, in 3D and in yaw: count, squared error, variance
        self._passed = np.zeros(2)  # horizontally and vertically
        self._levels: list[Thinned[float]] = [Thinned(_LEVELS), Thinned(_LEVELS)]

    def add(self, fix: Fix, motion: Motion | None, heading: Heading | None = None) -> None:
        """One cycle, with the estimate to score: `fix.motion`, or that of its track."""
        if self.tag is None and not (self.truth.of_base and self.truth.names(fix.tag)):
            self.tag = fix.tag
        if not (self.truth.names(fix.tag) or (fix.tag == self.tag and self.truth.of(fix.tag))):
            self.left_out = True
            return
        self._cycles += 1
        if motion is None:
            return
        entry = motion.covariance.item
        x, y, z = motion.position
        position = x, y, z if motion.has_z else math.nan
        spread = entry(0, 0), entry(1, 1), entry(2, 2), entry(0, 1)
        facing = heading[:2] if heading else (math.nan, math.nan)
        row = fix.time, *position, *spread, motion.protection, motion.protection_z, *facing
        self._waiting.setdefault(fix.tag, []).append(row)
        self._positions += 1
        if self._positions % _BATCH == 0:
            self._compare()

    def _compare(self) -> None:
        for tag, waiting in self._waiting.items():
            rows = np.array(waiting)
            error = rows[:, 1:4] - self.truth.at(rows[:, 0], tag)
            known = np.isfinite(error[:, 0])
            (dx, dy, dz), (xx, yy, zz, xy) = error[known].T, rows[known, 4:8].T
            flat, has_z = dx**2 + dy**2, np.isfinite(dz)
            whole = flat + np.where(has_z, dz**2, 0.0)
            self._sums[0] += known.sum(), flat.sum(), (xx + yy).sum()
            self._sums[1] += has_z.sum(), whole[has_z].sum(), (xx + yy + zz)[has_z].sum()
            self._worst = max(self._worst, math.sqrt(whole.max(initial=0.0)))
            # The squared Mahalanobis distance, times the determinant.
            distance = yy * dx**2 - 2 * xy * dx * dy + xx * dy**2
            self._held += int((distance <= ELLIPSE_95 * (xx * yy - xy**2)).sum())
            wrong = (flat > WRONG_M**2) & (distance > WRONG_SIGMAS**2 * (xx * yy - xy**2))
            wrong |= dz**2 > np.maximum(WRONG_M**2, WRONG_SIGMAS**2 * zz)
            self._wrong += int(wrong.sum())
            self._compare_levels(0, np.sqrt(flat), rows[known, 8])
            self._compare_levels(1, np.abs(dz[has_z]), rows[known, 9][has_z])
            if trajectory := self.truth.of(tag):
                self._compare_yaws(rows[:, 10] - trajectory.yaw_at(rows[:, 0]), rows[:, 11])
        self._waiting.clear()

    def _compare_levels(self, axis: int, errors: Array, levels: Array) -> None:
        self._passed[axis] += (errors > levels).sum()
        for level in levels.tolist():
            self._levels[axis].add(level)

    def _compare_yaws(self, turns: Array, variances: Array) -> None:
        known = np.isfinite(turns)
        errors = np.remainder(turns[known] + math.pi, math.tau) - math.pi
        self._sums[2] += known.sum(), errors @ errors, variances[known].sum()

    def score(self) -> Score:
        self._compare()
        (rmse_2d, claimed_2d), (rmse_3d, claimed_3d), (rms, claimed) = (
            [math.sqrt(total / count) if count else math.nan for total in totals]
            for count, *totals in self._sums
        )
        scored = int(self._sums[0, 0])
        worst, held = (self._worst, self._held / scored) if scored else (math.nan, math.nan)
        (level, passed), (level_z, passed_z) = (
            (statistics.median(levels.items), over / count) if count else (math.nan, math.nan)
            for levels, over, count in zip(self._levels, self._passed, self._sums[:, 0])
        )
        return Score(
            self._cycles, self._positions, scored,
            rmse_2d, rmse_3d, claimed_2d, claimed_3d, worst, held,
            level, passed, level_z, passed_z, int(self._sums[2, 0]), rms, claimed,
            self._wrong / scored if scored else math.nan,
        )  # fmt: skip


def best_of(scorers: Sequence[Scorer]) -> int:
    """Which of several readings of one truth fits best; of equals, the first."""
    return int(np.argmin(np.nan_to_num([one.score().rmse_2d for one in scorers], nan=np.inf)))
