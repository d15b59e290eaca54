"""Every plausible fault hypothesis of one cycle, with its probability.

A hypothesis says which ranges are blocked or wild, whether the radios are uncalibrated, and on
which side of its anchors the tag is. All are fitted from closed-form starts.
"""

import functools
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import (
    COMMON_SHARE,
    UNCALIBRATED_SCALE,
    UNCALIBRATED_SHARE,
    UNCALIBRATED_SIGMA_M,
    Learned,
    pose_variances,
    slow_variance,
)
from cftwlas.estimator.fits import Fits, Problem, fit
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.starts import Starts, closed_form
from cftwlas.results import Array, Flags
from cftwlas.settings import Settings

# The prior of a link's blockage is the track's, but never so sure that the cycle has no say.
_LEAST_BLOCKED, _MOST_BLOCKED, _UNKNOWN_BLOCKED = 0.05, 0.9, 0.2
_MOST_LEFT_OUT, _MOST_SUSPECTS = 4, 9  # these bound the cost of a bad cycle
_TOGETHER_NATS = 1.5  # one shelf blocks several links, so each after the first is likelier
_NEGLIGIBLE = 1e-6  # a hypothesis with less probability is dropped
_GOOD_FIT = 3.5  # σ; a cycle with no larger residual fits
_FAINT = 1e-3  # of the prior precision of a position
_PINNING = 1e8  # the prior precision that holds an unknown at zero
_OTHER_SIDE_NATS = -9.0  # of a mirror image that the track is not in; its rivals say the rest


class Snapshot(NamedTuple):
    """One row for each. Positions are in the frame of `Layout.places`."""

    weights: Array  # (K,), which sum to one
    means: Array  # (K, 6): position and velocity, with zeros for what is not solved for
    covariances: Array  # (K, 6, 6)
    shared: Array  # (K, k): the errors of `Ranges.shared`, in their own sigmas
    shared_variances: Array  # (K, k)
    left_out: Flags  # (K, m)
    uncalibrated: Flags  # (K,)
    residuals: Array  # (K, m)
    redundancy: Array  # (m,), of the best
    best: int  # the row of the heaviest
    log_evidence: float = math.inf  # of the cycle, for a position of unit density
    fitting: bool = True  # whether the best leaves no large residual on the ranges that it keeps
    sided: bool = False  # whether the best has a mirror image, straight above or below
    mirrored: float = 0.0  # the probability of any other mirror image


class _Tried(NamedTuple):
    fits: Fits
    starts: Starts
    left_out: Flags
    uncalibrated: Flags
    fitting: Flags  # whether it leaves no large residual on the ranges that it keeps


def search(
    ranges: Ranges, known: Learned, layout: Layout, track: Array | None = None,
    most_left_out: int = _MOST_LEFT_OUT,
) -> Snapshot | None:  # fmt: skip
    """None if no fit is finite. `track` is a position that chooses between mirror images."""
    centre = ranges.places.sum(axis=0) * layout.free_axes / len(ranges.places)
    problem = problem_of(ranges._replace(places=ranges.places - centre), known, layout)
    with np.errstate(all="ignore"):
        try:
            tried = _try(problem, layout, *_possible(problem, layout, most_left_out))
        except np.linalg.LinAlgError:
            return None
        return _weigh(problem, layout, tried, centre, ranges.shared.shape[1], track)


def problem_of(ranges: Ranges, known: Learned, layout: Layout) -> Problem:
    """Takes out what is known of the errors, and makes unknowns of what is not."""
    settings, (bias, scale) = layout.settings, known.calibration.tolist()
    variances = pose_variances(ranges.variances, known.noise, settings)
    # A tag that cannot move half a sigma within the cycle is taken as still.
    smear = (layout.speed_sigma * ranges.delays) ** 2
    moving = bool(np.count_nonzero(4.0 * smear > variances))
    distances = ranges.values / (1.0 + scale)
    per_range, per_metre = _calibration_errors(known, settings)
    column = distances[:, None]
    uncalibrated = np.hypot(UNCALIBRATED_SIGMA_M, UNCALIBRATED_SCALE * column)
    shared = np.concatenate((uncalibrated, per_range + column * per_metre, ranges.shared), axis=1)
    corrected = ranges._replace(
        values=distances - [bias + known.biases.get(name, 0.0) for name in ranges.anchors],
        variances=variances if moving else variances + smear,
        shared=shared,
    )
    chances = (known.faulty.get(name, _UNKNOWN_BLOCKED) for name in ranges.anchors)
    bounded = (min(max(chance, _LEAST_BLOCKED), _MOST_BLOCKED) for chance in chances)
    odds = ranges.odds * [chance / (1.0 - chance) for chance in bounded]
    places = ranges.places.tolist()
    extent = max([math.hypot(x, y) for x, y, _ in places]) + 1.0
    return Problem(
        corrected, layout.dims, layout.dims * moving, odds / (1.0 + odds), extent, known.noise.scale
    )


def _calibration_errors(known: Learned, settings: Settings) -> Array:
    """Two independent errors at one sigma: what each adds to a range, and to each metre of it.

    They are the Cholesky factor of the covariance of the bias and the scale.
    """
    (bias_variance, _), (covariance, scale_variance) = known.covariance.tolist()
    bias = math.sqrt(abs(bias_variance) + COMMON_SHARE * known.noise.slow * slow_variance(settings))
    along = covariance / bias
    rest = math.sqrt(abs(scale_variance - along * along))
    return np.array(((bias, 0.0), (along, rest)))


def _possible(problem: Problem, layout: Layout, most: int) -> tuple[Flags, Flags]:
    """Every few of the most suspect links, for calibrated radios and for others."""
    count = len(problem.blocked)
    suspects = np.arange(count)
    if count > _MOST_SUSPECTS:
        singles = np.eye(count + 1, count, -1, dtype=bool) | (problem.blocked > 0.5)
        fits = _try(problem, layout, singles, np.zeros(count + 1, dtype=bool)).fits
        residuals = fits.residuals[np.nan_to_num(fits.log_evidence, nan=-np.inf).argmax()]
        suspicion = residuals**2 / problem.ranges.variances + 2.0 * np.log(problem.blocked)
        suspects = np.argsort(-np.nan_to_num(suspicion))[:_MOST_SUSPECTS]
    most = max(min(count - 2 - problem.ranges.one_way, most), 0)
    subsets = _subsets(len(suspects), most)
    left_out = np.zeros((len(subsets), count), dtype=bool)
    left_out[:, suspects] = subsets
    fewer = left_out[subsets.sum(axis=1) <= min(most, 2)]
    return np.vstack((left_out, fewer)), np.arange(len(left_out) + len(fewer)) >= len(left_out)


@functools.cache
def _subsets(count: int, most: int) -> Flags:
    chosen = (rows for size in range(most + 1) for rows in combinations(range(count), size))
    return np.array([[row in rows for row in range(count)] for rows in chosen])


@functools.cache
def _together(count: int, unknowns: int) -> Array:
    """The log odds that so many links gain as a group, if two more are left to bear that out."""
    blocked = np.arange(count + 1)
    nats: Array = _TOGETHER_NATS * np.maximum(blocked - 1, 0) * (count - blocked >= unknowns + 2)
    return nats


def precisions_of(problem: Problem, layout: Layout, uncalibrated: Flags) -> Array:
    """The diagonal of the prior of each hypothesis's unknowns."""
    dims, first = problem.dims, problem.dims + problem.moving
    precisions = np.ones((len(uncalibrated), first + problem.ranges.shared.shape[1]))
    precisions[:, :dims] = _FAINT / problem.extent**2
    precisions[:, dims:first] = layout.speed_sigma**-2
    precisions[:, first] = np.where(uncalibrated, 1.0, _PINNING)
    return precisions


def _try(problem: Problem, layout: Layout, left_out: Flags, uncalibrated: Flags) -> _Tried:
    """Fits each choice of anchors, and its mirror image where that may fit too."""
    ranges, dims = problem.ranges, problem.dims
    starts = closed_form(ranges, ranges.variances, left_out, dims)
    precisions = precisions_of(problem, layout, uncalibrated)
    if np.count_nonzero(starts.two_sided):
        rows = np.concatenate((np.arange(len(left_out)), np.flatnonzero(starts.two_sided)))
        both = zip(starts, starts.mirrored())
        starts = Starts(*(np.concatenate((one, other[starts.two_sided])) for one, other in both))
        left_out, uncalibrated, precisions = left_out[rows], uncalibrated[rows], precisions[rows]
    fits = fit(problem, starts, left_out, precisions)
    fits.log_evidence[uncalibrated] += math.log(UNCALIBRATED_SHARE)
    fits.log_evidence[:] += _together(len(ranges.values), dims + ranges.one_way)[left_out.sum(1)]
    small = fits.residuals**2 < _GOOD_FIT**2 * ranges.variances * fits.redundancy + 1e-6
    fitting = np.logical_and.reduce(small | left_out, axis=1)
    fitting &= np.abs(fits.states[:, dims + problem.moving]) < _GOOD_FIT  # nor an absurd bias
    return _Tried(fits, starts, left_out, uncalibrated, fitting)


def placed(
    problem: Problem, states: Array, covariances: Array, given: int
) -> tuple[Array, Array, Array, Array]:
    """The first fields of a `Snapshot`. The last `given` unknowns are those of `Ranges.shared`."""
    placing, first = (
        _placing(problem.dims, problem.moving, states.shape[1]),
        states.shape[1] - given,
    )
    variances = covariances.diagonal(axis1=1, axis2=2)[:, first:]
    return states @ placing, placing.T @ covariances @ placing, states[:, first:], variances


@functools.lru_cache(maxsize=64)
def _placing(dims: int, moving: int, size: int) -> Array:
    """The matrix (size, 6) that takes a fit's state to a position and a velocity in space."""
    placing = np.zeros((size, 6))
    placing[range(dims + moving), [*range(dims), *range(3, 3 + moving)]] = 1.0
    return placing


def _weigh(
    problem: Problem, layout: Layout, tried: _Tried, centre: Array, given: int, track: Array | None
) -> Snapshot | None:
    """Adds the prior of each position, and keeps the hypotheses that matter."""
    fits, starts, dims = tried.fits, tried.starts, problem.dims
    positions = fits.states[:, :dims]
    remote = (positions * positions).sum(axis=1) / problem.extent**2
    log_weights = fits.log_evidence - 2.0 * np.log1p(remote)
    sides = np.sign((positions * starts.normals).sum(axis=1) - starts.levels) * starts.two_sided
    level = starts.two_sided & (np.abs(starts.normals[:, -1]) > 0.9) & (dims == 3)
    if track is not None:
        across = sides * (starts.normals @ (track - centre)[:dims] - starts.levels) < -starts.blurs
        log_weights += _OTHER_SIDE_NATS * across
    elif dims == 3:
        log_weights += layout.side_nats(positions[:, 2] + centre[2])
    log_weights[~np.isfinite(log_weights + fits.covariances.sum(axis=(1, 2)))] = -np.inf
    best = log_weights.argmax()
    if log_weights[best] == -np.inf:
        return None
    weights = np.exp(log_weights - log_weights[best])
    kept = (weights > _NEGLIGIBLE).nonzero()[0]
    weights /= weights.sum()
    across = sides * (starts.normals @ positions[best] - starts.levels) < 0
    found = placed(problem, fits.states[kept], fits.covariances[kept], given)
    found[0][:, :3] += centre
    return Snapshot(
        weights[kept], *found,
        tried.left_out[kept], tried.uncalibrated[kept], fits.residuals[kept], fits.redundancy[best],
        int(kept.searchsorted(best)), float(np.logaddexp.reduce(fits.log_evidence[kept])),
        bool(tried.fitting[best]), bool(level[best]), float(weights @ (across & ~level)),
    )  # fmt: skip
