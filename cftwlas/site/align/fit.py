"""The motion and the lag that put the UWB fixes on the robot's own trajectory.

    path(t + lag) + heading(t + lag) · lever = turn · fix(t) + shift

with points in the plane as complex numbers. A driver that stamps late has a negative lag.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cftwlas.errors import InputError
from cftwlas.records import Vector
from cftwlas.results import Array
from cftwlas.site.align.drive import Fixes, Path
from cftwlas.site.align.search import MIN_PAIRS, Guess, at_lag, guess
from cftwlas.site.model import changed, plan
from cftwlas.site.solver import Fit, Noise, Rows, State, prior, student

_MIN_SIZE = 0.25  # m RMS: a smaller drive is lost in the slow errors of the ranges
_MAX_MISMATCH = 0.15  # errors of 40 % of the drive's size: unrelated paths fit about as well
_LEVER_SIGMA = 0.5  # m, a prior: the antenna is somewhere on the robot
_MIN_LEVER = 0.04  # m: an antenna's own pattern moves its centre by this much
_PROBE_S = 1.0  # a lag is seen if being wrong by this much makes the fit clearly worse
_PATH_SIGMA = 0.02  # m, the least error of the robot's own trajectory
_GOOD_HEIGHT = 0.1  # m
_SCATTER = Noise("scatter", 1.0, 1e-3)  # of the fixes, in their own sigmas


@dataclass(frozen=True)
class Match:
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
    fit: Match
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
        significance = np.hypot(*(np.array([change.real, change.imag]) / with_lever.sigmas[4:]))
        if significance > 4 and abs(change) > _MIN_LEVER:
            fit, lever_found = with_lever, True

    def held_at(lag: float) -> Match:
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
    fixes: Fixes, path: Path, start: Guess, lever: complex, free_lag: bool, free_lever: bool
) -> Match:
    """Each fix is weighted by its covariance, times a noise that the fit learns."""
    paired = path.covers(fixes.times + start.lag)
    if paired.sum() < MIN_PAIRS // 2:
        raise InputError("too few fixes fall on the trajectory; record a longer drive")
    times, centre = fixes.times[paired], complex(fixes.plan[paired].mean())
    source = fixes.plan[paired] - centre
    # Far from a cluster of anchors, a fix is sharp in range and vague in bearing.
    covariances = fixes.covariances[paired, :2, :2] + _PATH_SIGMA**2 * np.eye(2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))

    def gaps(state: State) -> Rows:
        (x, y, yaw), when, one = state["pose"], times + state["lag"], np.ones(len(times))
        turn, lever, heading = np.exp(1j * yaw), plan(state["lever"]), path.heading(when)
        gap = path.antenna(when, lever) - turn * source - complex(x, y)
        parts = [("pose", 0, one), ("pose", 1, 1j * one), ("pose", 2, 1j * turn * source)]
        parts += [("lag", 0, -path.velocity(when, lever))]
        parts += [("lever", 0, -heading), ("lever", 1, -1j * heading)]

        def whitened(values: Any) -> Array:
            local = (values / turn).view(float).reshape(-1, 2)
            return np.asarray(np.einsum("nij,nj->ni", whiten, local).ravel())

        slopes = [(name, at, whitened(by)) for name, at, by in parts]
        return Rows(whitened(gap), state["scatter"], slopes, student, _SCATTER)

    target, arm = start.turn * centre + start.shift, np.array([lever.real, lever.imag])
    pose = target.real, target.imag, np.angle(start.turn)
    state = changed({}, pose=pose, lag=start.lag, lever=arm, scatter=_SCATTER.usual)
    terms = {"gaps": gaps, "lever": prior("lever", _LEVER_SIGMA, arm)}
    fit = Fit(terms, state, {"pose": True, "lag": free_lag, "lever": free_lever}).tuned()
    residuals, (x, y, yaw) = fit.rows["gaps"].residual.reshape(-1, 2), fit.state["pose"].tolist()
    # Errors that last for many fixes count once.
    worth = _correlation_length(residuals * fit.verdicts["gaps"].clear.reshape(-1, 2) ** 0.5)
    sigmas = np.sqrt(worth * fit.covariance("pose", "lag", "lever").diagonal())
    squares = (residuals**2).sum(axis=1)
    scatter = float(np.exp(np.mean(np.log(squares + 1.5 * np.median(squares) + 1e-6))))
    lag, lever = float(fit.state["lag"][0]), complex(plan(fit.state["lever"]))
    left = np.abs(path.antenna(times + lag, lever) - np.exp(1j * yaw) * source - complex(x, y))
    figures = sigmas, scatter, float(np.median(left)), len(times)
    return Match(yaw, centre, complex(x, y), lag, lever, *figures)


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
