"""Where to begin fitting: a position in closed form for each choice of anchors, and its mirror."""

from typing import NamedTuple

import numpy as np

from cftwlas.ranges import Ranges
from cftwlas.results import Array, Flags

_LEFT_OUT_WEIGHT = 1e-4  # enough to choose among the places that too few anchors leave open
_FAR_WORSE = 400.0  # a mirror image whose chi-square is this much larger is not worth fitting


class Starts(NamedTuple):
    """For each of K choices of anchors. Its plane is the one (in 2D, the line) nearest to them."""

    positions: Array  # (K, dims)
    normals: Array  # (K, dims), toward the position's side of the plane
    levels: Array  # (K,): normal · p, in the plane
    blurs: Array  # (K,) m; nearer than this to a flat layout, ranges hardly tell the height
    two_sided: Flags  # (K,): whether the mirror image may fit too

    def mirrored(self) -> "Starts":
        heights = (self.positions * self.normals).sum(axis=1) - self.levels
        images = self.positions - 2.0 * heights[:, None] * self.normals
        return Starts(images, -self.normals, -self.levels, self.blurs, self.two_sided)


def closed_form(ranges: Ranges, variances: Array, left_out: Flags, dims: int) -> Starts:
    """Squaring the ranges s gives q · p = (|q|² − s²) / 2 + a constant, which is linear in p.

    Across a flat layout that says nothing, so there the mean of s² gives the height. `left_out`
    is (K, m), and the anchors are centred on the origin.
    """
    places, values = ranges.places, ranges.values
    squares = (places * places).sum(axis=1)
    scene = squares.mean() + np.sort(values * values)[len(values) // 2] + variances[0]  # m²
    # s² errs by 2 s σ. The floor keeps one short, perhaps wrong, range from ruling.
    weights = 1.0 / (variances * (values * values + (1.0 if ranges.one_way else 0.02) * scene))
    weights = np.where(left_out, _LEFT_OUT_WEIGHT * weights / (1.0 + values**2 / scene), weights)
    totals = weights.sum(axis=1)

    # An offset c common to one-way ranges adds −s c to the left side, and stays linear.
    columns = np.column_stack((places[:, :dims], -values, (squares - values * values) / 2))
    centres = weights @ columns / totals[:, None]
    centred = columns - centres[:, None]
    scatter = (centred.transpose(0, 2, 1) * weights[:, None]) @ centred
    size = dims + ranges.one_way
    restrained = scatter[:, :size, :size] + np.eye(size) * (4.0 / scene)  # toward the centre
    solved = np.linalg.solve(restrained, scatter[:, :size, -1:])[..., 0]
    positions, offsets = solved[:, :dims], solved[:, dims:].sum(axis=1)

    stiffness, axes = np.linalg.eigh(scatter[:, :dims, :dims])
    stiffness, normals = np.abs(stiffness[:, 0]), axes[..., 0]
    heights = ((positions - centres[:, :dims]) * normals).sum(axis=1)
    normals = normals * np.copysign(1.0, heights)[:, None]
    feet = positions - np.abs(heights)[:, None] * normals
    square = offsets * (offsets + 2.0 * centres[:, dims]) - 2.0 * centres[:, -1]
    square -= (feet * (feet - 2.0 * centres[:, :dims])).sum(axis=1)
    blurs = np.sqrt(2.0 / np.sqrt(totals))
    square = np.maximum(square, blurs * blurs)
    thickness = stiffness / totals  # m², the anchors' mean square distance from their plane
    flat = (square > thickness) & (4.0 * square * stiffness < _FAR_WORSE * 25)
    positions = np.where(flat[:, None], feet + np.sqrt(square)[:, None] * normals, positions)
    two_sided = (square > 3.0 * thickness) & (4.0 * square * stiffness < _FAR_WORSE)
    return Starts(positions, normals, (feet * normals).sum(axis=1), blurs, two_sided)
