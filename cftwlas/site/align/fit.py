"""The motion and the lag that put the UWB fixes on the robot's own trajectory.

    path(t + lag) + heading(t + lag) · lever = turn · fix(t) + shift

with points in the plane as complex numbers. A driver that stamps late has a negative lag.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cftwlas.errors import InputError
from cftwlas.records import Vector
from cftwlas.results import Array
from cftwlas.site.align.drive import Fixes, Path
from cftwlas.site.align.search import MIN_PAIRS, Guess, at_lag, guess

_MIN_SIZE = 0.25  # m RMS: a smaller drive is lost in the slow errors of the ranges
_MAX_MISMATCH = 0.15  # errors of 40 % of the drive's size: unrelated paths fit about as well
_LEVER_SIGMA = 0.5  # m, a prior: the antenna is somewhere on the robot
_MIN_LEVER = 0.04  # m: an antenna's own pattern moves its centre by this much
_PROBE_S = 1.0  # a lag is seen if being wrong by this much makes the fit clearly worse
_PATH_SIGMA = 0.02  # m, the least error of the robot's own trajectory
_GOOD_HEIGHT = 0.1  # m
_CAUCHY_WIDTH = 2.4  # in sigmas: keeps 95 % of the efficiency of least squares on Gaussian noise
_SHIFT, _YAW, _LAG, _LEVER = slice(0, 2), 2, 3, slice(4, 6)


@dataclass(frozen=True)
class Fit:
    yaw: float
    centre: complex  # of the fixes
    target: complex  # where that centre lies in the robot's map
    lag: float
    lever: complex
    sigmas: Array  # of the target's x and y, the yaw, the lag, the lever's x and y
    scatter: float  # the typical squared error, in units of the fixes' own variance
    error: float  # m, the median distance left between a fix and the path
    pairs: int


@dataclass(frozen=True)
class Alignment:
    fit: Fit
    rise: float | None  # to add to the fixes' z; None where the drive does not show it
    lag_found: bool  # else the drive does not show it, and it was held at zero
    lever_found: bool  # else it is as configured
    repeats: bool  # the drive repeats itself, and another lag fits as well
    straight: bool  # too straight to show a mirrored anchor file


def align(
    fixes: Fixes,
    path: Path,
    antenna_offset: Vector = (0.0, 0.0, 0.0),
    progress: Callable[[float], object] = lambda share: None,
) -> Alignment:
    lever = complex(*antenna_offset[:2])
    start, straight = _start(fixes, path, lever, progress)
    fit = _fit(fixes, path, start, lever, free_lag=True, free_lever=False)
    lever_found = False
    if path.has_heading:
        with_lever = _fit(fixes, path, start, lever, free_lag=True, free_lever=True)
        change = with_lever.lever - lever
        significance = np.hypot(*(np.array([change.real, change.imag]) / with_lever.sigmas[_LEVER]))
        if significance > 4 and abs(change) > _MIN_LEVER:
            fit, lever_found = with_lever, True

    def held_at(lag: float) -> Fit:
        return _fit(fixes, path, at_lag(fixes, path, fit.lever, lag), fit.lever, False, False)

    # On a line or a circle at constant speed, a lag looks like a shift or a turn. The noise of the
    # path hides that from the Jacobian, so the fit itself is asked.
    lag_found = all(held_at(fit.lag + s).scatter > 1.2 * fit.scatter for s in (-_PROBE_S, _PROBE_S))
    if not lag_found:
        if at_lag(fixes, path, fit.lever, 0.0).mismatch > 2 * start.mismatch:
            raise InputError(
                "the two clocks differ, and the drive is too even to show by how much; set "
                "--time-offset, or drive with stops and turns"
            )
        fit = held_at(0.0)
    rise = _rise(fixes, path, fit.lag, antenna_offset[2])
    return Alignment(fit, rise, lag_found, lever_found, start.repeats and lag_found, straight)


def _start(
    fixes: Fixes, path: Path, lever: complex, progress: Callable[[float], object]
) -> tuple[Guess, bool]:
    """A guess that is worth refining, and whether its mirror image fits too."""
    if min(np.std(path.antenna(path.times, 0)), np.std(fixes.plan)) < _MIN_SIZE:
        raise InputError("the robot hardly moves; drive a few metres, with a turn and a stop")
    start = guess(fixes, path, lever, lambda share: progress(share / 2))
    if start is None:
        raise InputError(
            f"fewer than {MIN_PAIRS} fixes fall on the trajectory, at any time_offset; record a "
            "longer drive, with a pose at least every second"
        )
    mirrored_fixes = replace(fixes, plan=fixes.plan.conj())
    mirrored = guess(mirrored_fixes, path, lever, lambda share: progress((1 + share) / 2))
    if mirrored and mirrored.mismatch < min(start.mismatch / 3, _MAX_MISMATCH):
        raise InputError(
            "the fixes are a mirror image of the trajectory, which no site_pose undoes; negate "
            "every y in the anchor file, and align again"
        )
    if start.mismatch > _MAX_MISMATCH:
        raise InputError(
            "the fixes do not have the shape of the trajectory, at any time_offset; check that "
            "both are of the same drive and tag, and in metres, or drive further"
        )
    straight = at_lag(mirrored_fixes, path, lever, start.lag).mismatch < 3 * start.mismatch
    return start, straight


def _fit(
    fixes: Fixes, path: Path, start: Guess, prior: complex, free_lag: bool, free_lever: bool
) -> Fit:
    """Gauss-Newton, each fix weighted by its covariance and by Cauchy's loss."""
    paired = path.covers(fixes.times + start.lag)
    if paired.sum() < MIN_PAIRS // 2:
        raise InputError("too few fixes fall on the trajectory; record a longer drive")
    times, centre = fixes.times[paired], complex(fixes.plan[paired].mean())
    source = fixes.plan[paired] - centre
    # Far from a cluster of anchors, a fix is sharp in range and vague in bearing.
    covariances = fixes.covariances[paired, :2, :2] + _PATH_SIGMA**2 * np.eye(2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    free = np.array([True, True, True, free_lag, free_lever, free_lever])
    priors = np.diag(
        [0, 0, 0, _PROBE_S**-2 / 100, _LEVER_SIGMA**-2, _LEVER_SIGMA**-2]
    ) + 1e-9 * np.eye(6)
    yaw, target = float(np.angle(start.turn)), start.turn * centre + start.shift
    lag, lever = start.lag, prior
    for _ in range(40):
        turn, when, one = np.exp(1j * yaw), times + lag, np.ones(len(times))
        gaps = path.antenna(when, lever) - turn * source - target
        heading = path.heading(when)
        slopes = [
            one,
            1j * one,
            1j * turn * source,
            -path.velocity(when, lever),
            -heading,
            -1j * heading,
        ]
        local = np.column_stack([*slopes, gaps]) / turn
        rows = whiten @ np.stack([local.real, local.imag], axis=1)  # (n, 2, 7)
        squares = (rows[:, :, 6] ** 2).sum(axis=1)
        variance = max(float(np.median(squares)) / (2 * np.log(2)), 1e-6)
        rows /= np.sqrt(variance + squares / _CAUCHY_WIDTH**2)[:, None, None]
        # Errors that last for many fixes count once.
        rows /= np.sqrt(_correlation_length(rows[:, :, 6]))
        flat = rows.reshape(-1, 7)
        pull = priors @ np.array([0, 0, 0, 0, (prior - lever).real, (prior - lever).imag])
        covariance = np.linalg.inv((flat[:, :6].T @ flat[:, :6] + priors)[np.ix_(free, free)])
        step, sigmas = np.zeros(6), np.zeros(6)
        step[free] = covariance @ (flat[:, :6].T @ flat[:, 6] + pull)[free]
        sigmas[free] = np.sqrt(np.diag(covariance))
        step[_LAG] = np.clip(step[_LAG], -0.2, 0.2)
        target, yaw = target + complex(*step[_SHIFT]), yaw + float(step[_YAW])
        lag, lever = lag + float(step[_LAG]), lever + complex(*step[_LEVER])
        if (np.abs(step) <= 0.02 * sigmas + 1e-6).all():
            break
    scatter = float(np.exp(np.mean(np.log(squares + 2 * variance))))
    error = float(np.median(np.abs(gaps)))
    return Fit(yaw, centre, target, lag, lever, sigmas, scatter, error, len(times))


def _correlation_length(residuals: Array) -> float:
    """How many successive fixes are worth one: the summed autocorrelation, to its first zero."""
    count = len(residuals)
    spectrum = np.abs(np.fft.rfft(residuals, 2 * count, axis=0)) ** 2
    correlation = np.fft.irfft(spectrum.sum(axis=1))[:count]
    first_zero = int(np.argmax(np.append(correlation, 0) <= 0))
    return max(2 * float(correlation[:first_zero].sum() / max(correlation[0], 1e-300)) - 1, 1.0)


def _rise(fixes: Fixes, path: Path, lag: float, antenna_height: float) -> float | None:
    paired = path.covers(fixes.times + lag) & np.isfinite(fixes.heights)
    if not path.has_height or not paired.any():
        return None
    rises = path.height(fixes.times[paired] + lag) + antenna_height - fixes.heights[paired]
    rise = float(np.median(rises))
    # The error of a fix's height is mostly bias, which a long drive does not average away.
    sigma = float(np.sqrt(np.median(fixes.covariances[paired, 2, 2]))) / 2
    return rise if sigma < max(_GOOD_HEIGHT, abs(rise) / 2) else None
