"""How loops become an entry, and the little algebra that several twins need."""

import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, get_args

import numpy as np
from scipy.special import log_ndtr

from cftwlas import error_model
from cftwlas.backend import Entry
from cftwlas.results import Array, Flags
from cftwlas.solver.kernel import compiled_for, kernel
from cftwlas.tracking.belief import Rows

# What an entry takes, in Numba's words. Nothing checks it when the entry is called.
Vector = Annotated[Array, "f8[:]"]
Matrix = Annotated[Array, "f8[:,:]"]
Stack = Annotated[Array, "f8[:,:,:]"]
Mask = Annotated[Flags, "b1[:,:]"]
Indices = Annotated[Rows, "intp[:]"]
IndexTable = Annotated[Rows, "intp[:,:]"]
_SCALARS = {float: "f8", int: "intp", bool: "b1"}

kernel(error_model.log_clear)
kernel(error_model.log_blocked)
kernel(error_model.log_wild)


def entry(loops: Callable[..., Any]) -> Entry:
    """Marks loops that Python calls. Their annotations are their signature."""
    kinds = [one.annotation for one in inspect.signature(loops).parameters.values()]
    return Entry(loops, f"({''.join(f'{_SCALARS.get(k) or get_args(k)[1]},' for k in kinds)})")


@compiled_for(log_ndtr)
def _log_ndtr(x: float) -> float:
    if x > -35.0:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    u = 1.0 / (x * x)  # erfc underflows, so its asymptotic series takes over
    series = 1.0 - u * (1.0 - 3.0 * u * (1.0 - 5.0 * u))
    return -0.5 * x * x + math.log(series / (-x * math.sqrt(math.tau)))


@kernel
def at_least(value: float, least: float) -> float:
    """As `np.maximum`, it keeps a value that is NaN."""
    return least if value < least else value


@kernel
def cholesky(matrix: Array) -> float:
    """Turns the lower triangle into L, with L Lᵀ = matrix. Returns log |L|, or NaN if none is."""
    log_size = 0.0
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(rest) if i == j else rest / matrix[j, j]
        log_size += np.log(matrix[j, j])
    return log_size


@kernel
def invert(matrix: Array) -> float:
    """Inverts a positive definite matrix in place. Returns the log of its determinant."""
    size, log_size = len(matrix), 0.0
    for k in range(size):
        log_size += np.log(abs(matrix[k, k]))
        inverse, matrix[k, k] = 1.0 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= inverse
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_size


@kernel
def form(matrix: Array, vector: Array) -> float:
    """vᵀ M v, with as much of the matrix as the vector reaches."""
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total
