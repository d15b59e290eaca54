"""Where to begin fitting: a position in closed form for each choice of anchors, and its mirror."""

from typing import NamedTuple

import numpy as np

from cftwlas.estimator.matrices import identity
from cftwlas.estimator.ranges import Ranges
from cftwlas.results import Array, Flags

LEFT_OUT_WEIGHT = 1e-4  # enough to choose among the places that too few anchors leave open
FLOORS = 0.02, 1.0  # of the scene's size², under each s²: for two-way and for one-way ranges
RESTRAINT = 4.0  # over the scene's size²: what the equations leave open stays near the centre
FAR_WORSE = 400.0  # a mirror image whose chi-square is this much larger is not worth fitting
NOT_FLAT = 25 * FAR_WORSE  # and from here on the linear equations tell the height
CLEAR_OF_PLANE = 3.0  # times the layout's thickness², the least height² that has a mirror image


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
    squares, range_squares = (places * places).sum(axis=1), values * values
    middle = sorted(range_squares.tolist())[len(values) // 2]
    scene = squares.sum() / len(squares) + middle + variances[0]  # m²
    # s² errs by 2 s σ. The floor keeps one short, perhaps wrong, range from ruling.
    weights = 1.0 / (variances * (range_squares + FLOORS[ranges.one_way] * scene))
    faint = weights * (LEFT_OUT_WEIGHT * scene) / (scene + range_squares)
    weights = np.where(left_out, faint, weights)
    totals = weights.sum(axis=1)

    # An offset c common to one-way ranges adds −s c to the left side, and stays linear.
    columns = np.array((*places.T[:dims], -values, (squares - range_squares) / 2)).T
    centres = weights @ columns / totals[:, None]
    centred = columns - centres[:, None]
    scatter = (centred.transpose(0, 2, 1) * weights[:, None]) @ centred
    size = dims + ranges.one_way
    restrained = scatter[:, :size, :size] + identity(size) * (RESTRAINT / scene)
    solved = np.linalg.solve(restrained, scatter[:, :size, -1:])[..., 0]
    positions, offsets = solved[:, :dims], solved[:, dims:]

    stiffness, axes = np.linalg.eigh(scatter[:, :dims, :dims])
    stiffness, normals = np.abs(stiffness[:, 0]), axes[..., 0]
    heights = ((positions - centres[:, :dims]) * normals).sum(axis=1)
    normals = normals * np.copysign(1.0, heights)[:, None]
    feet = positions - np.abs(heights)[:, None] * normals
    square = (feet * (2.0 * centres[:, :dims] - feet)).sum(axis=1) - 2.0 * centres[:, -1]
    if ranges.one_way:
        square += offsets[:, 0] * (offsets[:, 0] + 2.0 * centres[:, dims])
    blurs = np.sqrt(2.0 / np.sqrt(totals))
    square = np.maximum(square, blurs * blurs)
    thickness = stiffness / totals  # m², the anchors' mean square distance from their plane
    worse = 4.0 * square * stiffness  # the chi-square of the mirror image
    flat = (square > thickness) & (worse < NOT_FLAT)
    positions = np.where(flat[:, None], feet + np.sqrt(square)[:, None] * normals, positions)
    two_sided = (square > CLEAR_OF_PLANE * thickness) & (worse < FAR_WORSE)
    return Starts(positions, normals, (feet * normals).sum(axis=1), blurs, two_sided)
