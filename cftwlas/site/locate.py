"""Points from their ranges to known points, with no guess: where every site tool starts.

The same multilateration places a tag among anchors, and an anchor beside a path.
"""

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.site.solver import Fit, Rows, State, prior, ranging

_SUBSETS = 10  # with two of eight ranges wrong, one subset is clean 49 times in 50


def lengths(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def misfits(points: Array, ranges: Array, places: Array, sigma: float) -> Array:
    """The cost of (…, K, 3) places beyond that of a perfect fit. NaN ranges are padding."""
    residuals = np.nan_to_num(ranges - lengths(places[..., None, :] - points))
    costs = ranging(residuals, sigma**2).cost - ranging(np.zeros(1), sigma**2).cost
    return np.asarray(costs.sum(axis=-1))


def candidates(points: Array, ranges: Array, heights: Array, free: Flags | bool) -> Array:
    """(C, K, 3) places from (K, W) ranges: from all of them, and from subsets that may be clean.

    Each set gives the linear solution, and the mirror images across the points' best line. All are
    at `heights`, except that a `free` height follows the ranges, on its side of the points.
    """
    heard = np.isfinite(ranges)
    lots = np.where(heard, np.random.default_rng(0).random((_SUBSETS, *heard.shape)), 2.0)
    fewest = 3 + (ranges.shape[1] > 20)
    used = np.concatenate([heard[None], heard & (lots.argsort().argsort() < fewest)])
    share = used / np.maximum(used.sum(axis=2, keepdims=True), 1)
    plan = points[..., 0] + 1j * points[..., 1]
    centre = (share * plan).sum(axis=2, keepdims=True)
    axis = np.exp(0.5j * np.angle((share * (plan - centre) ** 2).sum(axis=2, keepdims=True)))
    local = (plan - centre) / axis
    # |p − q|² = r² less its mean over the points is linear in p.
    excess = share * (np.abs(local) ** 2 + (points[..., 2] - heights[:, None]) ** 2)
    excess -= share * np.nan_to_num(ranges) ** 2
    along, across = (
        (excess * part).sum(axis=2) / (2 * (share * part**2).sum(axis=2) + 1e-3)
        for part in (local.real, local.imag)
    )
    aside = np.sqrt(np.maximum(-excess.sum(axis=2) - along**2, 0.01))
    found = centre[..., 0] + axis[..., 0] * (along + 1j * np.stack([across, aside, -aside]))
    level = (share * points[..., 2]).sum(axis=2)
    rise = np.sqrt(np.maximum((heights - level) ** 2 + aside**2 - across**2, 0.1))
    z = np.broadcast_to(heights, found.shape).copy()
    z[0] = np.where(free, level + np.copysign(rise, heights - level), heights)
    return np.stack([found.real, found.imag, z], axis=-1).reshape(-1, len(ranges), 3)


def locate(
    points: Array, ranges: Array, heights: Array, sigma: float, free: Flags | bool = False
) -> tuple[Array, Array]:
    """The best of the candidates, and its misfit."""
    places = candidates(points, ranges, heights, free)
    costs = misfits(points, ranges, places, sigma)
    return places[costs.argmin(axis=0), np.arange(len(ranges))], costs.min(axis=0)


def rivals(
    points: Array, ranges: Array, places: Array, free: Flags, sigma: float, slack: float
) -> tuple[Array, Array]:
    """(C, K, 3) optima and their costs: the one at `places`, and those on each side of the points.

    Each may add an offset of about `slack` to its ranges, and move in height where that is `free`.
    """
    found = candidates(points, ranges, places[:, 2], free)
    best = misfits(points, ranges, found, sigma).reshape(3, -1, len(ranges)).argmin(axis=1)
    fresh = np.take_along_axis(found.reshape(3, -1, *places.shape), best[:, None, :, None], 1)[:, 0]
    starts = np.stack([np.where(np.isnan(places), fresh[0], places), *fresh, fresh[0]])
    level = np.average(points[..., 2], axis=1, weights=np.isfinite(ranges))
    starts[-1, free, 2] = (2 * level - starts[-1, :, 2])[free]
    rival, anchor, look = np.nonzero(np.isfinite(ranges) & np.ones((len(starts), 1, 1), bool))
    at, heard = rival * len(ranges) + anchor, points[anchor, look]

    def term(state: State) -> Rows:
        offsets = state["places"].reshape(-1, 3)[at] - heard
        distance = lengths(offsets) + 1e-9
        slopes = [("places", 3 * at + k, offsets[:, k] / distance) for k in range(3)]
        residual = ranges[anchor, look] - distance - state["offsets"][at]
        bends = [("places", 3 * at + k, 1 / distance) for k in range(3)]
        return Rows(residual, sigma, [*slopes, ("offsets", at, 1.0)], ranging, bends=bends)

    state = {"places": starts, "offsets": np.zeros(starts.size // 3)}
    moves = {"places": free[:, None] | np.array([True, True, False]), "offsets": True}
    fit = Fit({"ranges": term, "offsets": prior("offsets", slack)}, state, moves).solved(12, 0.2)
    costs = np.bincount(at, fit.verdicts["ranges"].cost) + fit.verdicts["offsets"].cost
    return fit.state["places"], costs.reshape(len(starts), -1)
