"""Every plausible explanation of one cycle, with its probability.

An explanation says which ranges are blocked or wild, whether the radios are uncalibrated, and on
which side of its anchors the tag is. No earlier position enters here.
"""

import functools
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import (
    COMMON_SHARE,
    UNCALIBRATED_SHARE,
    UNCALIBRATED_SIGMA_M,
    Calibration,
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
_NEGLIGIBLE = 1e-6  # an explanation with less probability is dropped
_GOOD_FIT = 3.5  # σ; a cycle with no larger residual is explained, and the search ends
_FAINT = 1e-3  # of the prior precision of a position


class Explanations(NamedTuple):
    """One row for each. Positions are in the frame of `Layout.places`."""

    weights: Array  # (K,), which sum to one
    means: Array  # (K, 6): position and velocity, with zeros for what is not solved for
    covariances: Array  # (K, 6, 6)
    shared: Array  # (K, k): the errors of `Ranges.shared`, in their own sigmas
    shared_variances: Array  # (K, k)
    left_out: Flags  # (K, m)
    uncalibrated: Flags  # (K,)
    residuals: Array  # (K, m)
    redundancy: Array  # (K, m)
    planes: Array  # (K, 4): n · p > level on the explanation's side; zeros if it has no mirror
    log_evidence: float  # of the cycle, for a position of unit density
    fitting: bool  # whether the best leaves no large residual on the ranges that it keeps
    sided: bool  # whether `tag_side` chose between the best and its mirror image
    mirrored: bool  # whether any has a mirror image
    best: int  # the row of the heaviest

    def weighted(self, factors: Array) -> "Explanations":
        weights = self.weights * factors
        return self._replace(weights=weights / weights.sum(), best=int(weights.argmax()))


class _Tried(NamedTuple):
    fits: Fits
    starts: Starts
    left_out: Flags
    uncalibrated: Flags
    fitting: Flags  # whether it leaves no large residual on the ranges that it keeps


def explain(
    ranges: Ranges, known: Calibration, layout: Layout, candidate: Array | None = None
) -> Explanations | None:
    """None if no fit is finite. `candidate` is a position that another solver found."""
    centre = ranges.places.sum(axis=0) * layout.free_axes / len(ranges.places)
    problem = problem_of(ranges._replace(places=ranges.places - centre), known, layout)
    start = None if candidate is None else (candidate - centre)[: layout.dims]
    with np.errstate(all="ignore"):
        try:
            tried = _try(problem, layout, *_likely(problem), start)
            if not _explains(problem, tried):
                tried = _try(problem, layout, *_possible(problem, tried), start)
        except np.linalg.LinAlgError:
            return None
        return _weigh(problem, layout, tried, centre, ranges.shared.shape[1])


def problem_of(ranges: Ranges, known: Calibration, layout: Layout) -> Problem:
    """Takes out what is known of the errors, and makes unknowns of what is not."""
    settings, (bias, scale) = layout.settings, known.mean.tolist()
    variances = pose_variances(ranges.variances, known.noise, settings)
    # A tag that cannot move half a sigma within the cycle is taken as still.
    smear = (layout.speed_sigma * ranges.delays) ** 2
    moving = bool(np.count_nonzero(4.0 * smear > variances))
    distances = ranges.values / (1.0 + scale)
    per_range, per_metre = _calibration_errors(known, settings)
    shared = np.concatenate((per_range + distances[:, None] * per_metre, ranges.shared), axis=1)
    corrected = ranges._replace(
        values=distances - bias, variances=variances if moving else variances + smear, shared=shared
    )
    chances = (known.blocked.get(name, _UNKNOWN_BLOCKED) for name in ranges.anchors)
    bounded = (min(max(chance, _LEAST_BLOCKED), _MOST_BLOCKED) for chance in chances)
    odds = ranges.odds * [chance / (1.0 - chance) for chance in bounded]
    extent = max(math.hypot(x, y) for x, y, _ in ranges.places.tolist()) + 1.0
    return Problem(corrected, layout.dims, layout.dims * moving, odds / (1.0 + odds), extent)


def _calibration_errors(known: Calibration, settings: Settings) -> Array:
    """Three independent errors at one sigma: what each adds to a range, and to each metre of it.

    The first is that of uncalibrated radios. The others are the Cholesky factor of the covariance
    of the bias and the scale.
    """
    (bias_variance, _), (covariance, scale_variance) = known.covariance.tolist()
    bias = math.sqrt(abs(bias_variance) + COMMON_SHARE * slow_variance(settings))
    along = covariance / bias
    rest = math.sqrt(abs(scale_variance - along * along))
    return np.array(((UNCALIBRATED_SIGMA_M, bias, 0.0), (0.0, along, rest)))


def _likely(problem: Problem) -> tuple[Flags, Flags]:
    """The links that are thought blocked, with each one link changed; and all clear."""
    likely = problem.blocked > 0.5
    count = len(likely)
    left_out = likely ^ np.eye(count + 2, count, -2, dtype=bool)
    if np.count_nonzero(likely) > 1:
        left_out = np.vstack((left_out, np.zeros(count, dtype=bool)))
    return left_out, np.arange(len(left_out)) == 1


def _explains(problem: Problem, tried: _Tried) -> bool:
    """Whether the likeliest explanation beforehand is also the best, and fits."""
    best, blocked = tried.fits.log_evidence.argmax(), problem.blocked.tolist()
    as_thought = tried.left_out[best].tolist() == [chance > 0.5 for chance in blocked]
    informed = min(blocked) < _UNKNOWN_BLOCKED * 0.9
    return bool(as_thought and informed and not tried.uncalibrated[best] and tried.fitting[best])


def _possible(problem: Problem, tried: _Tried) -> tuple[Flags, Flags]:
    """Every few of the most suspect links, for calibrated radios and for others."""
    count = len(problem.blocked)
    residuals = tried.fits.residuals[np.nan_to_num(tried.fits.log_evidence, nan=-np.inf).argmax()]
    suspicion = residuals**2 / problem.ranges.variances + 2.0 * np.log(problem.blocked)
    suspects = np.argsort(-np.nan_to_num(suspicion))[:_MOST_SUSPECTS]
    most = max(min(count - 2 - problem.ranges.one_way, _MOST_LEFT_OUT), 0)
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


def _try(
    problem: Problem, layout: Layout, left_out: Flags, uncalibrated: Flags, candidate: Array | None
) -> _Tried:
    """Fits each choice of anchors, and its mirror image where that may fit too."""
    ranges, dims = problem.ranges, problem.dims
    starts = closed_form(ranges, ranges.variances, left_out, dims)
    if candidate is not None:
        starts = _with_candidate(problem, starts, left_out, candidate)
    precisions = np.ones((len(left_out), dims + problem.moving + ranges.shared.shape[1]))
    precisions[:, :dims] = _FAINT / problem.extent**2
    precisions[:, dims : dims + problem.moving] = layout.speed_sigma**-2
    precisions[~uncalibrated, dims + problem.moving] = 1e8  # which pins that bias to zero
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


def _with_candidate(problem: Problem, starts: Starts, left_out: Flags, candidate: Array) -> Starts:
    """The candidate takes the place of each start that fits worse."""
    dims, ranges = problem.dims, problem.ranges
    positions = np.zeros((len(left_out) + 1, 1, 3))
    positions[:-1, 0, :dims], positions[-1, 0, :dims] = starts.positions, candidate
    distances = np.sqrt(((positions - ranges.places) ** 2).sum(axis=2))
    misfits = (ranges.values - distances) ** 2 / ranges.variances
    better = (~left_out * (misfits[-1] - misfits[:-1])).sum(axis=1) < 0
    if not np.count_nonzero(better):
        return starts
    sides = np.where(better & (starts.normals @ candidate < starts.levels), -1.0, 1.0)
    return starts._replace(
        positions=np.where(better[:, None], candidate, starts.positions),
        normals=starts.normals * sides[:, None],
        levels=starts.levels * sides,
    )


@functools.lru_cache(maxsize=64)
def _placing(dims: int, moving: int, size: int) -> Array:
    """The matrix (size, 6) that takes a fit's state to a position and a velocity in space."""
    placing = np.zeros((size, 6))
    placing[range(dims + moving), [*range(dims), *range(3, 3 + moving)]] = 1.0
    return placing


def _weigh(
    problem: Problem, layout: Layout, tried: _Tried, centre: Array, given: int
) -> Explanations | None:
    """Adds the prior of each position, and keeps the explanations that matter."""
    fits, starts, dims = tried.fits, tried.starts, problem.dims
    positions = fits.states[:, :dims]
    remote = (positions * positions).sum(axis=1) / problem.extent**2
    log_weights = fits.log_evidence - 2.0 * np.log1p(remote)
    sided, two_sided = False, bool(np.count_nonzero(starts.two_sided))
    if dims == 3 and two_sided:
        level = starts.two_sided & (np.abs(starts.normals[:, 2]) > 0.9)
        beyond = layout.beyond_anchors(positions[:, 2] + centre[2])
        log_weights -= (level & beyond) * layout.side_nats
        best = np.fmax(log_weights, -np.inf).argmax()
        height = positions[best] @ starts.normals[best] - starts.levels[best]
        mirror_z = positions[best, 2] + centre[2] - 2.0 * height * starts.normals[best, 2]
        sided = bool(level[best] and layout.beyond_anchors(mirror_z))
    log_weights[~np.isfinite(log_weights + fits.covariances.sum(axis=(1, 2)))] = -np.inf
    best = log_weights.argmax()
    if log_weights[best] == -np.inf:
        return None
    weights = np.exp(log_weights - log_weights[best])
    kept = (weights > _NEGLIGIBLE).nonzero()[0]
    weights, states, covariances, residuals, redundancy, log_evidence = (
        field.take(kept, axis=0) for field in (weights, *fits)
    )
    placing = _placing(dims, problem.moving, states.shape[1])
    means, spreads = states @ placing, placing.T @ covariances @ placing
    means[:, :3] += centre
    planes = np.zeros((len(kept), 4))
    if two_sided:
        planes[:, :dims] = starts.normals[kept]
        planes[:, 3] = starts.levels[kept] + planes[:, :3] @ centre
        heights = (states[:, :dims] * planes[:, :dims]).sum(axis=1) - starts.levels[kept]
        planes *= (np.sign(heights) * starts.two_sided[kept])[:, None]
    first = states.shape[1] - given
    return Explanations(
        weights / weights.sum(), means, spreads,
        states[:, first:], covariances.diagonal(axis1=1, axis2=2)[:, first:],
        tried.left_out.take(kept, axis=0), tried.uncalibrated[kept], residuals, redundancy,
        planes, float(np.logaddexp.reduce(log_evidence)),
        bool(tried.fitting[best]), sided, two_sided and bool(planes.any()), int(weights.argmax()),
    )  # fmt: skip
