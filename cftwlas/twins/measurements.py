"""The twin of tracking/measurements.py, for a lone tag."""

import numpy as np

from cftwlas.backend import twin_of
from cftwlas.ranges import Ranges
from cftwlas.results import Array
from cftwlas.tracking import measurements as plain
from cftwlas.tracking.belief import Belief, Rows
from cftwlas.tracking.measurements import TINY, Antenna, Linearized
from cftwlas.tracking.states import POINT_SIZE
from cftwlas.twins.support import IndexTable, Matrix, Stack, Vector, entry, form


@twin_of(plain.of_ranges)
def of_ranges(belief: Belief, ranges: Ranges, antenna: Antenna, columns: Rows) -> Linearized:
    if antenna.motion_size != POINT_SIZE:
        return plain.of_ranges.plain(belief, ranges, antenna, columns)
    found = _of_ranges.run(
        belief.means, belief.covariances, belief.held, ranges.places, ranges.values,
        ranges.variances, ranges.delays, ranges.shared, columns,
    )  # fmt: skip
    return Linearized._make(found)


@entry
def _of_ranges(
    means: Matrix, covariances: Stack, held: Matrix, places: Matrix, values: Vector,
    variances: Vector, delays: Vector, shared: Matrix, columns: IndexTable,
) -> tuple[Array, Array, Array]:  # fmt: skip
    (count, size), (taken, extra) = means.shape, shared.shape
    innovations, noises = np.zeros((count, taken)), np.zeros((count, taken))
    jacobian, along = np.zeros((count, taken, size)), np.zeros(POINT_SIZE)
    for h in range(count):
        stretch, spread, whole = 1.0 + means[h, columns[0, 0]], covariances[h], 0.0
        for p in range(3):
            whole += spread[p, p] + delays[0] * (spread[p, p + 3] + spread[p + 3, p])
            whole += delays[0] ** 2 * spread[p + 3, p + 3]
        for i in range(taken):
            square, held_square = 0.0, TINY
            for p in range(3):
                offset = means[h, p] + means[h, p + 3] * delays[i] - places[i, p]
                along[p] = offset + (held[h, p] - means[h, p])
                square, held_square = square + offset * offset, held_square + along[p] ** 2
            distance, expected = np.sqrt(held_square), np.sqrt(square) * stretch
            for p in range(3):
                along[p] /= distance
                along[p + 3] = along[p] * delays[i]
                jacobian[h, i, p] = along[p] * stretch
                jacobian[h, i, p + 3] = along[p + 3] * stretch
            jacobian[h, i, columns[0, 0]] = distance
            for c in range(1, columns.shape[1]):
                jacobian[h, i, columns[i, c]] = 1.0
                expected += means[h, columns[i, c]]
            for c in range(extra):
                jacobian[h, i, size - extra + c] = shared[i, c]
                expected += means[h, size - extra + c] * shared[i, c]
            across = whole - form(spread, along)
            innovations[h, i] = values[i] - expected
            noises[h, i] = variances[i] + min(across * across / (2.0 * held_square), abs(across))
    return innovations, jacobian, noises
