"""Least squares on small matrices. A singular one gives infinities or NaN, and never raises."""

import numpy as np

from cftwlas.solver.kernel import Array, Value, compiled_for, kernel, where


def gram(columns: Array, product: Array) -> None:
    """product = XᵀX, for the matrix X of `columns`."""
    if columns.ndim == 2:
        product[:] = columns @ columns.T
        return
    for i in range(len(columns)):
        product[i, i:] = product[i:, i] = np.einsum("rb,crb->cb", columns[i], columns[i:])


@compiled_for(gram)
def _gram(columns: Array, product: Array) -> None:
    for i in range(len(columns)):
        for j in range(i + 1):
            total = 0.0
            for row in range(columns.shape[1]):
                total += columns[i, row] * columns[j, row]
            product[i, j] = product[j, i] = total


def sweep(matrix: Array, unknowns: int) -> None:
    """Solves normal equations in place, by Gauss-Jordan elimination of the first `unknowns`.

    [[N, g], [gᵀ, c]] becomes [[−N⁻¹, N⁻¹g], [gᵀN⁻¹, c − gᵀN⁻¹g]]: minus the covariance, the
    solution, and the cost that is left.
    """
    for k in range(unknowns):
        inverse = 1.0 / matrix[k, k]
        scaled = matrix[k] * inverse
        matrix -= matrix[k][:, None] * scaled
        matrix[k] = matrix[:, k] = scaled
        matrix[k, k] = -inverse


@compiled_for(sweep)
def _sweep(matrix: Array, unknowns: int) -> None:
    size = len(matrix)
    for k in range(unknowns):
        inverse = 1.0 / matrix[k, k]
        for i in range(size):
            if i != k:
                scaled = matrix[i, k] * inverse
                for j in range(size):
                    matrix[i, j] -= scaled * matrix[k, j]
                matrix[i, k] = scaled
        for j in range(size):
            matrix[k, j] = matrix[j, k]
        matrix[k, k] = -inverse


def copy(source: Array, target: Array) -> None:
    """Copies one matrix to another of its shape."""
    target[:] = source


@compiled_for(copy)
def _copy(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def thinnest_direction(scatter: Array, dims: int) -> tuple[Value, Value, Value]:
    """The unit eigenvector of least eigenvalue of the leading 2 x 2 or 3 x 3 block."""
    trace = scatter[0, 0] + scatter[1, 1] + (scatter[2, 2] if dims == 3 else 0.0)
    ridge = 1e-9  # keeps the adjugate from vanishing for points on a line
    xx, xy, yy = scatter[0, 0] / trace + ridge, scatter[0, 1] / trace, scatter[1, 1] / trace + ridge
    if dims == 3:
        xz, yz, zz = scatter[0, 2] / trace, scatter[1, 2] / trace, scatter[2, 2] / trace + ridge
        xx, xy, xz, yy, yz, zz = (
            yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy,
            xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy,
        )  # fmt: skip
    else:
        xx, xy, xz, yy, yz, zz = yy, -xy, 0.0 * xx, xx, 0.0 * xx, 0.0 * xx
    # That direction dominates the adjugate, and each squaring doubles its lead.
    for _ in range(4):
        scale = 1.0 / (xx + yy + zz) ** 2
        xx, xy, xz, yy, yz, zz = (
            (xx * xx + xy * xy + xz * xz) * scale, (xx * xy + xy * yy + xz * yz) * scale,
            (xx * xz + xy * yz + xz * zz) * scale, (xy * xy + yy * yy + yz * yz) * scale,
            (xy * xz + yy * yz + yz * zz) * scale, (xz * xz + yz * yz + zz * zz) * scale,
        )  # fmt: skip
    along_z, along_y = (zz >= xx) & (zz >= yy), yy >= xx
    x = where(along_z, xz, where(along_y, xy, xx))
    y = where(along_z, yz, where(along_y, yy, xy))
    z = where(along_z, zz, where(along_y, yz, xz))
    length = np.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length
