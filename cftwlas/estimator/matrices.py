"""Small matrices. At their size a call costs more than its arithmetic."""

import functools
import math

import numpy as np
from scipy.linalg.lapack import dgesv

from cftwlas.results import Array

QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


@functools.lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """`np.eye`, made once, and so not to be written to."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def solve(matrix: Array, right: Array) -> Array:
    """`np.linalg.solve` for a single matrix, in a quarter of its time."""
    solution: Array
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def log_determinant(matrix: Array) -> float:
    """Of the size of a 2 x 2 or 3 x 3 determinant."""
    rows = matrix.tolist()
    if len(rows) == 2:
        rows = [[*rows[0], 0.0], [*rows[1], 0.0], [0.0, 0.0, 1.0]]
    (a, b, c), (d, e, f), (g, h, i) = rows
    size = abs(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))
    return math.log(size) if size else -math.inf


def rotations(angles: Array) -> Array:
    """The matrices (K, 2, 2) that turn the plane by each angle."""
    column = angles[:, None, None]
    turns: Array = np.cos(column) * identity(2) + np.sin(column) * QUARTER_TURN
    return turns
