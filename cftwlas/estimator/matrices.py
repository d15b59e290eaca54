"""Small matrices. At their size a call costs more than its arithmetic."""

import functools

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


def trace(matrix: Array, size: int) -> float:
    """Of its first rows and columns."""
    return float(sum(matrix.diagonal().tolist()[:size]))


def rotations(angles: Array) -> Array:
    """The matrices (K, 2, 2) that turn the plane by each angle."""
    column = angles[:, None, None]
    turns: Array = np.cos(column) * identity(2) + np.sin(column) * QUARTER_TURN
    return turns
