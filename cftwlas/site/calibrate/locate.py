"""Positions from ranges, many at once, when up to half of the ranges may be wrong."""

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.site.robust import loss, weight

SUBSETS = 12  # with two of eight ranges wrong, one subset is clean 19 times in 20
DOUBTFUL_LOSS = 1.5  # a range; noise alone gives under 1
LONGEST_STEP_M = 2.0  # holds back a step along a direction that the ranges hardly see
TINY = 1e-9


def sight(points: Array, position: Array) -> tuple[Array, Array]:
    """Distances (K, W) and unit vectors (K, W, 3) from the points to each position."""
    offset = position[:, None] - points
    distance = np.sqrt(np.einsum("kwi,kwi->kw", offset, offset)) + TINY
    return distance, offset / distance[..., None]


def inverse_normal(jacobian: Array, weights: Array) -> Array:
    """(K, 3, 3) covariances of the positions, finite also where a coordinate is not observed."""
    normal = (jacobian * weights[..., None]).transpose(0, 2, 1) @ jacobian
    ridge = 1e-5 * weights.sum(axis=1) + TINY
    return np.asarray(np.linalg.inv(normal + ridge[:, None, None] * np.eye(3)))


def refine(
    points: Array,
    ranges: Array,
    heard: Flags,
    free: Flags,
    position: Array,
    sigma: Array | float,
    steps: int,
) -> tuple[Array, Array]:
    """Gauss-Newton on the `free` coordinates, never uphill. Gives positions and their losses."""
    distance, unit = sight(points, position)
    cost = (loss(ranges - distance, sigma) * heard).sum(axis=1)
    reach = np.full(len(position), LONGEST_STEP_M) + 0.1 * np.abs(ranges).max(axis=1)
    for _ in range(steps):
        residual = ranges - distance
        weights = weight(residual, sigma) * heard
        jacobian = unit * free[:, None]
        pull = np.einsum("kwi,kw->ki", jacobian, weights * residual)
        step = np.einsum("kij,kj->ki", inverse_normal(jacobian, weights), pull)
        # Each axis is held back alone, so that a height that is not seen does not stall x and y.
        step = np.clip(step, -reach[:, None], reach[:, None])
        new_distance, new_unit = sight(points, position + step)
        new_cost = (loss(ranges - new_distance, sigma) * heard).sum(axis=1)
        better = new_cost <= cost
        position = position + step * better[:, None]
        distance[better], unit[better] = new_distance[better], new_unit[better]
        cost = np.minimum(cost, new_cost)
        reach = np.where(better, reach, np.abs(step).max(axis=1) / 4)
    return position, cost


def locate(
    points: Array, ranges: Array, heard: Flags, known: Array, sigma: float, side: float
) -> Array:
    """The (K, 3) positions that most of their (K, W) ranges agree on, with no initial guess.

    `known` holds the coordinates that are given, and NaN. `side` is -1 to prefer the lower of
    two mirror images, and +1 for the upper.
    """
    if not np.isnan(known).any():
        return known
    position, cost = _best_of(points, ranges, heard, known, sigma, side, tries=0)
    again = cost > DOUBTFUL_LOSS * heard.sum(axis=1)
    if again.any():
        doubtful = points[again], ranges[again], heard[again], known[again]
        position[again], _ = _best_of(*doubtful, sigma, side, SUBSETS)
    return position


def _best_of(
    points: Array,
    ranges: Array,
    heard: Flags,
    known: Array,
    sigma: float,
    side: float,
    tries: int,
) -> tuple[Array, Array]:
    """Starts from all the ranges, or from the best of `tries` smallest subsets."""
    free = np.isnan(known)
    random = np.random.default_rng(0)
    size = 3 if free[:, 2].any() else 2
    subsets = [heard]
    for _ in range(tries):
        lots = np.where(heard, random.random(heard.shape), 2.0)
        subsets.append(heard & (lots.argsort(axis=1).argsort(axis=1) <= size))
    rows = np.arange(len(known))
    pairs = [_mirror_pair(points, ranges, subset, known, size) for subset in subsets]
    found = []
    for starts in np.transpose(pairs, (1, 0, 2, 3)):
        costs = [(loss(ranges - sight(points, p)[0], sigma) * heard).sum(axis=1) for p in starts]
        start = starts[np.argmin(costs, axis=0), rows]
        found.append(refine(points, ranges, heard, free, start, sigma, steps=4))
    (preferred, preferred_cost), (other, other_cost) = found[:: int(side)]
    clearly_better = other_cost < preferred_cost - 4.0  # by two sigmas
    return np.where(clearly_better[:, None], other, preferred), np.minimum(
        preferred_cost, other_cost
    )


def _mirror_pair(points: Array, ranges: Array, used: Flags, known: Array, size: int) -> Array:
    """(2, K, 3): linear multilateration in the points' best plane, then above it and below."""
    share = used / used.sum(axis=1, keepdims=True)
    squares = ranges**2
    if size == 2:
        squares = squares - (points[..., 2] - known[:, 2:]) ** 2
    centre = np.einsum("kw,kwi->ki", share, points[..., :size])
    spread = points[..., :size] - centre[:, None]
    extents, axes = np.linalg.eigh((spread * share[..., None]).transpose(0, 2, 1) @ spread)
    excess = share * (np.einsum("kwi,kwi->kw", spread, spread) - squares)
    along = np.einsum("kw,kwi->ki", excess, spread @ axes)[:, 1:] / (2 * extents[:, 1:] + 1e-3)
    foot = centre + np.einsum("kij,kj->ki", axes[..., 1:], along)
    # Starting off the plane, even where the ranges say otherwise, lets the refinement leave it.
    lift = np.sqrt(np.maximum(-excess.sum(axis=1) - (along**2).sum(axis=1), 0.01))
    up = axes[..., 0] * np.where(axes[:, -1:, 0] < 0, -1.0, 1.0) * lift[:, None]
    pair = np.zeros((2, *known.shape))
    pair[..., :size] = foot + up, foot - up
    return np.where(np.isnan(known), pair, known)
