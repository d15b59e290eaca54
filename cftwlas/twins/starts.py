"""The twin of integrity/starts.py."""

import numpy as np

from cftwlas.backend import twin_of
from cftwlas.integrity import starts as plain
from cftwlas.integrity.starts import (
    CLEAR_OF_PLANE,
    FAR_WORSE,
    FLOORS,
    LEFT_OUT_WEIGHT,
    NOT_FLAT,
    RESTRAINT,
    Starts,
)
from cftwlas.ranges import Ranges
from cftwlas.results import Array, Flags
from cftwlas.solver.kernel import kernel
from cftwlas.twins.support import Mask, Matrix, Vector, at_least, entry, invert


@twin_of(plain.closed_form)
def closed_form(ranges: Ranges, variances: Array, left_out: Flags, dims: int) -> Starts:
    values = ranges.values
    middle = sorted(map(abs, values.tolist()))[len(values) // 2]
    given = ranges.places, values, variances, left_out, dims, ranges.one_way, middle
    return Starts._make(_closed_form.run(*given))


@entry
def _closed_form(
    places: Matrix, values: Vector, variances: Vector, left_out: Mask, dims: int, one_way: bool,
    middle: float,
) -> tuple[Array, Array, Array, Array, Flags]:  # fmt: skip
    (choices, count), size, last = left_out.shape, dims + int(one_way), dims + 1
    columns, scene = np.zeros((count, dims + 2)), middle * middle + variances[0]
    for i in range(count):
        square = places[i, 0] ** 2 + places[i, 1] ** 2 + places[i, 2] ** 2
        scene += square / count
        for a in range(dims):
            columns[i, a] = places[i, a]
        columns[i, dims], columns[i, last] = -values[i], (square - values[i] ** 2) / 2

    positions, normals = np.zeros((choices, dims)), np.zeros((choices, dims))
    levels, blurs, two_sided = np.zeros(choices), np.zeros(choices), np.zeros(choices, np.bool_)
    weights, centre, solved = np.zeros(count), np.zeros(dims + 2), np.zeros(dims + 1)
    scatter, inverse, axes = np.zeros((last, last + 1)), np.zeros((size, size)), np.zeros((3, 3))
    for k in range(choices):
        total = 0.0
        for i in range(count):
            weights[i] = 1.0 / (variances[i] * (values[i] ** 2 + FLOORS[int(one_way)] * scene))
            if left_out[k, i]:
                weights[i] *= LEFT_OUT_WEIGHT * scene / (scene + values[i] ** 2)
            total += weights[i]
        for a in range(last + 1):
            centre[a] = 0.0
            for i in range(count):
                centre[a] += weights[i] * columns[i, a]
            centre[a] /= total
        for a in range(size):
            for b in range(last + 1):
                product = 0.0
                for i in range(count):
                    product += (
                        weights[i] * (columns[i, a] - centre[a]) * (columns[i, b] - centre[b])
                    )
                scatter[a, b] = product
            for b in range(size):
                inverse[a, b] = scatter[a, b] + (RESTRAINT / scene if a == b else 0.0)
        invert(inverse)
        for a in range(size):
            solved[a] = 0.0
            for b in range(size):
                solved[a] += inverse[a, b] * scatter[b, last]

        thinnest, height = _diagonalize(scatter, dims, axes), 0.0
        for a in range(dims):
            height += (solved[a] - centre[a]) * axes[a, thinnest]
        square = solved[dims] * (solved[dims] + 2.0 * centre[dims]) - 2.0 * centre[last]
        for a in range(dims):
            normals[k, a] = -axes[a, thinnest] if height < 0 else axes[a, thinnest]
            foot = solved[a] - abs(height) * normals[k, a]
            square += foot * (2.0 * centre[a] - foot)
            levels[k] += foot * normals[k, a]
        blurs[k] = np.sqrt(2.0 / np.sqrt(total))
        square, stiffness = at_least(square, blurs[k] ** 2), abs(scatter[thinnest, thinnest])
        thickness, worse = stiffness / total, 4.0 * square * stiffness
        lift = np.sqrt(square) - abs(height) if square > thickness and worse < NOT_FLAT else 0.0
        for a in range(dims):
            positions[k, a] = solved[a] + lift * normals[k, a]
        two_sided[k] = square > CLEAR_OF_PLANE * thickness and worse < FAR_WORSE
    return positions, normals, levels, blurs, two_sided


@kernel
def _diagonalize(matrix: Array, dims: int, axes: Array) -> int:
    """Jacobi's rotations, in place, with the eigenvectors in `axes`. Returns the least one."""
    for p in range(dims):
        for q in range(dims):
            axes[p, q] = 1.0 if p == q else 0.0
    for turn in range(18):
        p, q = turn % dims, (turn + 1) % dims
        if not abs(matrix[p, q]) > 1e-15 * abs(matrix[p, p] - matrix[q, q]):
            continue
        ratio = (matrix[q, q] - matrix[p, p]) / (2.0 * matrix[p, q])
        tan = (-1.0 if ratio < 0 else 1.0) / (abs(ratio) + np.sqrt(ratio * ratio + 1.0))
        cos = 1.0 / np.sqrt(tan * tan + 1.0)
        for i in range(dims):
            one, other = matrix[i, p], matrix[i, q]
            matrix[i, p], matrix[i, q] = cos * (one - tan * other), cos * (other + tan * one)
            one, other = axes[i, p], axes[i, q]
            axes[i, p], axes[i, q] = cos * (one - tan * other), cos * (other + tan * one)
        for i in range(dims):
            one, other = matrix[p, i], matrix[q, i]
            matrix[p, i], matrix[q, i] = cos * (one - tan * other), cos * (other + tan * one)
        matrix[p, q] = matrix[q, p] = 0.0
    least = 0
    for p in range(1, dims):
        least = p if matrix[p, p] < matrix[least, least] else least
    return least
