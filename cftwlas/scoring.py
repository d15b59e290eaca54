"""Fixes against the truth: accuracy, availability, and whether the covariance held."""

import math
from dataclasses import dataclass

import numpy as np

from cftwlas.files.truth import Truth
from cftwlas.results import Fix, Motion

# Of the chi-square distribution with two degrees of freedom, 95 % lies below this.
ELLIPSE_95 = -2 * math.log(0.05)
_BATCH = 512  # positions that are compared at once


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
        self._truth = truth
        self._waiting: dict[str, list[tuple[float, ...]]] = {}
        self._cycles = self._positions = self._held = 0
        self._worst = 0.0
        self._sums = np.zeros((2, 3))  # in 2D and in 3D: count, squared error, variance

    def add(self, fix: Fix, motion: Motion | None) -> None:
        """One cycle, with the estimate to score: `fix.motion`, or that of its track."""
        if self.tag is None:
            self.tag = fix.tag
        if not (self._truth.names(fix.tag) or (fix.tag == self.tag and self._truth.of(fix.tag))):
            self.left_out = True
            return
        self._cycles += 1
        if motion is None:
            return
        entry = motion.covariance.item
        x, y, z = motion.position
        position = x, y, z if motion.has_z else math.nan
        spread = entry(0, 0), entry(1, 1), entry(2, 2), entry(0, 1)
        self._waiting.setdefault(fix.tag, []).append((fix.time, *position, *spread))
        self._positions += 1
        if self._positions % _BATCH == 0:
            self._compare()

    def _compare(self) -> None:
        for tag, waiting in self._waiting.items():
            rows = np.array(waiting)
            error = rows[:, 1:4] - self._truth.at(rows[:, 0], tag)
            known = np.isfinite(error[:, 0])
            (dx, dy, dz), (xx, yy, zz, xy) = error[known].T, rows[known, 4:].T
            flat, has_z = dx**2 + dy**2, np.isfinite(dz)
            whole = flat + np.where(has_z, dz**2, 0.0)
            self._sums[0] += known.sum(), flat.sum(), (xx + yy).sum()
            self._sums[1] += has_z.sum(), whole[has_z].sum(), (xx + yy + zz)[has_z].sum()
            self._worst = max(self._worst, math.sqrt(whole.max(initial=0.0)))
            # The squared Mahalanobis distance, times the determinant.
            distance = yy * dx**2 - 2 * xy * dx * dy + xx * dy**2
            self._held += int((distance <= ELLIPSE_95 * (xx * yy - xy**2)).sum())
        self._waiting.clear()

    def score(self) -> Score:
        self._compare()
        (rmse_2d, claimed_2d), (rmse_3d, claimed_3d) = (
            [math.sqrt(total / count) if count else math.nan for total in totals]
            for count, *totals in self._sums
        )
        scored = int(self._sums[0, 0])
        worst, held = (self._worst, self._held / scored) if scored else (math.nan, math.nan)
        return Score(
            self._cycles, self._positions, scored,
            rmse_2d, rmse_3d, claimed_2d, claimed_3d, worst, held,
        )  # fmt: skip
