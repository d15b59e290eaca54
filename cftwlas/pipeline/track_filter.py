"""The state of one track, from its start until it is lost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.layout import Layout, table_of
from cftwlas.pipeline.calm_kernels import CHANCE, MODE_ROWS, MODES, STATE
from cftwlas.pipeline.integrity import HEIGHT_VARIANCE, UNCALIBRATED_SIGMA, Fit
from cftwlas.pipeline.track_kernels import (
    ANCHOR_VARIANCE,
    COMMON,
    FIRST_SLOT,
    ROW_WIDTH,
    SHOWN,
    SLOTS,
    STATES,
    STEP,
    UNSOLVED_VARIANCE,
)
from cftwlas.results import UNKNOWN_VARIANCE, Link
from cftwlas.solver.kernel import Array

BIAS_TIME_S = 20.0
_SOLVED_SHARE = 0.2  # of `range_bias_sigma`, the common bias that the filter estimates
_SCALE_PER_BIAS = 0.05  # 1/m: radios with 0.1 m of common bias err by 0.5 % of the distance
_LEAST_VARIANCE = 1e-12  # in place of none, so that the covariance keeps its inverse
_START_SPEED = 30.0  # m/s, where `speed_sigma` is none
_START_WIDTH = 50.0  # the fix is made of the same ranges, so it must count for next to nothing
_NO_FIX = np.eye(6)
_NOTHING = np.zeros((0, 0))


class Step(NamedTuple):
    """What one cycle did to the filter. Lengths in metres, in the frame of `Layout.places`."""

    x: float
    y: float
    z: float
    vx: float
    vy: float
    vz: float
    taken: float  # how many ranges
    mismatch: float  # σ² from the prediction to the cycle's fix; NaN without one
    jump: float  # the same, horizontally, in metres
    horizontal_variance: float
    covariance: Array
    rows: Array


class Record(NamedTuple):
    """What the smoother needs of a step."""

    dt: float
    renewed: list[int]  # states that were handed to another anchor
    predicted: Array  # the covariance, and below it the state; empty at a track's start
    state: Array
    covariance: Array
    unsolved: Array  # one sigma of the error from the common bias that is not estimated


class TrackFilter:
    """Starts at a fix. With `recording`, each step leaves its `record`."""

    def __init__(self, site: Layout, fit: Fit, uncalibrated: bool, recording: bool) -> None:
        self.uncalibrated, self._recording = uncalibrated, recording
        self.record: Record | None = None
        self._noise = np.ones(SHOWN + 1)
        self.configure(site)
        self._slots: dict[str, int] = {}  # in the order that they were last heard
        self._state, self._shift = np.zeros(STATES), np.zeros(STATES)
        self._state[:3] = fit.x, fit.y, fit.z
        speed = site.settings.speed_sigma or _START_SPEED
        climb = min(speed, 10.0 * site.settings.vertical_acceleration_sigma)
        variances = [1.0, 1.0, 1.0, speed**2, speed**2, climb**2, *self._noise[2:4]]
        self._covariance = np.diag(variances + [self._noise[ANCHOR_VARIANCE]] * SLOTS)
        dims = site.dims
        self._covariance[:dims, :dims] = _START_WIDTH * fit.covariance[:dims, :dims]
        self._modes = np.zeros((MODES, MODE_ROWS, 6))
        self._modes[:, :6], self._modes[:, STATE] = self._covariance[:6, :6], self._state[:6]
        self._modes[:, CHANCE] = 1.0 / MODES

    def configure(self, site: Layout) -> None:
        self._site, settings = site, site.settings
        common = UNCALIBRATED_SIGMA * self.uncalibrated or _SOLVED_SHARE * settings.range_bias_sigma
        sigmas = (
            settings.acceleration_sigma, settings.vertical_acceleration_sigma, common,
            _SCALE_PER_BIAS * min(settings.range_bias_sigma, 0.2), settings.anchor_bias_sigma,
            settings.range_bias_sigma,
        )  # fmt: skip
        self._noise[:SHOWN] = *(max(sigma**2, _LEAST_VARIANCE) for sigma in sigmas), BIAS_TIME_S

    def widen_common_bias(self) -> None:
        self.uncalibrated = True
        self.configure(self._site)
        self._covariance[COMMON, COMMON] += UNCALIBRATED_SIGMA**2

    def step(self, dt: float, links: Sequence[Link], fit: Fit | None) -> Step:
        site, slots = self._site, self._slots
        before = FIRST_SLOT + len(slots)
        cells: list[float] = []
        renewed: list[int] = []
        for link in links:
            slot = slots.pop(link.anchor, 0) or self._free_slot(links, renewed)
            if slot:
                slots[link.anchor] = slot
            cells += site.places[link.anchor]
            cells += (link.range, link.delay, link.sigma, slot, 0.0, 0.0)
        rows = table_of(cells, ROW_WIDTH)
        size, motion = FIRST_SLOT + len(slots), np.empty((6, 6))
        predicted = np.empty((before + 1, before)) if self.record else _NOTHING
        fix = (fit.x, fit.y, fit.z, fit.covariance) if fit else (math.nan, 0.0, 0.0, _NO_FIX)
        found = STEP(
            self._state, self._shift, self._covariance, self._modes, size, site.dims, dt,
            self._noise, rows, *fix, predicted, motion,
        )  # fmt: skip
        if self._recording:
            state, covariance = self._state[:size].copy(), self._covariance[:size, :size].copy()
            unsolved = self._shift[:6] * math.sqrt(self._noise[UNSOLVED_VARIANCE])
            self.record = Record(dt, renewed, predicted, state, covariance, unsolved)
        return Step._make((*found, fix_vertical(motion, site), rows))

    def _free_slot(self, links: Sequence[Link], renewed: list[int]) -> int:
        """A new slot, or that of the anchor unheard for longest; 0 if all are in use."""
        if len(self._slots) < SLOTS:
            return FIRST_SLOT + len(self._slots)
        oldest = next(iter(self._slots))
        if any(link.anchor == oldest for link in links):
            return 0
        slot = self._slots.pop(oldest)
        self._state[slot] = self._shift[slot] = 0.0
        self._covariance[slot] = self._covariance[:, slot] = 0.0
        self._covariance[slot, slot] = self._noise[ANCHOR_VARIANCE]
        renewed.append(slot)
        return slot


def fix_vertical(covariance: Array, site: Layout) -> Array:
    """Where z is not estimated, its states stand apart, and get the variances that they mean."""
    if site.dims == 2:
        covariance[2, 2] = HEIGHT_VARIANCE if site.has_z else UNKNOWN_VARIANCE
        covariance[5, 5] = HEIGHT_VARIANCE if site.has_z else UNKNOWN_VARIANCE
        covariance[2, 5] = covariance[5, 2] = 0.0
    return covariance
