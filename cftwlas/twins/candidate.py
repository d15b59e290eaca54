"""The twin of solver/candidate.py: the kernels of solver/paper.py."""

import math

import numpy as np

from cftwlas.backend import Entry, twin_of
from cftwlas.solver import candidate as plain
from cftwlas.solver.kernel import Array
from cftwlas.solver.model import Model, unpack, weigh
from cftwlas.solver.multilateration import centre
from cftwlas.solver.paper import cftwlas


@twin_of(plain.first_candidate)
def first_candidate(table: Array, dims: int, speed_sigma: float) -> Array | None:
    found = _SOLVE(table, dims, speed_sigma)
    return np.array(found[1:]) if math.isfinite(sum(found)) else None


def _solve(table: Array, dims: int, speed_sigma: float) -> tuple[float, ...]:
    size = 2 * dims + 2
    model = Model(dims, size, speed_sigma, 0.0, 0.0, 0.0)
    rows, origin, state = weigh(table, model), np.zeros(size), np.zeros(size)
    centre(rows, model, origin)  # the squares of step 1 need small numbers
    cost = cftwlas(rows, model, state)
    x, y, z = unpack(state + origin, dims)[:3]
    return cost, x, y, z


_SOLVE = Entry(_solve, "(f8[:,::1], i8, f8)")
