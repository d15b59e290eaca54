"""CFTWLAS for the localizer: the first candidate for the position of each synchronized cycle."""

import numpy as np

from cftwlas.backend import Entry
from cftwlas.solver.kernel import Array
from cftwlas.solver.model import Model, unpack, weigh
from cftwlas.solver.multilateration import centre
from cftwlas.solver.paper import cftwlas


def _solve(table: Array, dims: int, speed_sigma: float) -> tuple[float, ...]:
    size = 2 * dims + 2
    model = Model(dims, size, speed_sigma, 0.0, 0.0, 0.0)
    rows, origin, state = weigh(table, model), np.zeros(size), np.zeros(size)
    centre(rows, model, origin)  # the squares of step 1 need small numbers
    cost = cftwlas(rows, model, state)
    x, y, z = unpack(state + origin, dims)[:3]
    return cost, x, y, z


SOLVE = Entry(_solve, "(f8[:,::1], i8, f8)")


def first_candidate(table: Array, dims: int, speed_sigma: float) -> Array | None:
    """The position; None where the closed form has none, as under anchors that are all level."""
    found = np.array(SOLVE(table, dims, speed_sigma))
    return found[1:] if np.isfinite(found).all() else None
