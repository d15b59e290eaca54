"""Small matrices. At their size a call costs more than its arithmetic."""

import functools

import numpy as np

from cftwlas.results import Array


@functools.lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """`np.eye`, made once, and so not to be written to."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix
