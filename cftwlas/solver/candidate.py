"""CFTWLAS for the localizer: the first candidate for the position of each synchronized cycle.

These are the steps of paper.py, for one cycle with nothing missing, as whole arrays. That is what
NumPy does fast.
"""

import functools

import numpy as np
from scipy.linalg.lapack import dgesv

from cftwlas.solver.conics import intersections
from cftwlas.solver.kernel import Array
from cftwlas.solver.model import DELAY, REQUEST, REQUEST_SIGMA, RESPONSE, RESPONSE_SIGMA, TINY
from cftwlas.solver.multilateration import DRIFT_SIGMA


def first_candidate(table: Array, dims: int, speed_sigma: float) -> Array | None:
    """The position; None where the closed form has none, as under anchors that are all level."""
    with np.errstate(all="ignore"):
        cycle = _Cycle(table, dims, speed_sigma)
        try:
            state = cycle.refined(cycle.raw_estimate(cycle.linear_system()))
        except ArithmeticError:
            return None
    position: Array = cycle.origin
    position[:dims] += state[:dims]
    return position if np.isfinite(position.sum()) else None


class _Cycle:
    """The m requests, and then the m responses. A request is a response with no delay and −b."""

    def __init__(self, table: Array, dims: int, speed_sigma: float) -> None:
        """Takes out the anchors' centre and a rough clock, as the squares need small numbers."""
        count, columns = len(table), table.T
        self.dims, self.origin = dims, table[:, :3].sum(axis=0) / count
        self.origin[dims:] = 0.0
        self.stillness = speed_sigma**-2 if speed_sigma > 0 else 0.0
        gaps, delays = columns[RESPONSE] - columns[REQUEST], columns[DELAY]
        weights = 1.0 / (columns[REQUEST_SIGMA] ** 2 + columns[RESPONSE_SIGMA] ** 2)
        mean_gap, mean_delay = np.array((gaps, delays)) @ weights / weights.sum()
        levers = weights * (delays - mean_delay)
        drift = levers @ (gaps - mean_gap) / (levers @ (delays - mean_delay) + DRIFT_SIGMA**-2)
        offset = (mean_gap - drift * mean_delay) / 2.0

        places = table[:, :3] - self.origin
        self.places = np.concatenate((places, places))
        self.weights = columns[REQUEST_SIGMA:].ravel() ** -2
        self.clock = np.ones((2, 2 * count))  # what b and ω add to each
        self.clock[0, :count], self.clock[1, :count], self.clock[1, count:] = -1.0, 0.0, delays
        self.values = columns[REQUEST : RESPONSE + 1].ravel() - (offset, drift) @ self.clock

    def linear_system(self) -> Array:
        """Step 1: the columns of [A y G] (7)."""
        places, values, delays = self.places.T[: self.dims], self.values, self.clock[1]
        known = ((self.places**2).sum(axis=1) - values**2) / 2.0, -(delays**2) / 2.0, -delays
        columns = np.concatenate((places, places * delays, -values * self.clock, known))
        halves = columns.reshape(len(columns), 2, -1)
        system: Array = (halves - halves[..., :1]).reshape(columns.shape)
        return system

    def raw_estimate(self, system: Array) -> Array:
        """Step 2: θ = g + U λ (8), at the root of (13) that fits best."""
        products = system[:-3] @ system.T
        line = _solve(products[:, :-3], products[:, -3:])  # [g U]
        forms = line.T @ _forms(self.dims) @ line
        forms[0, 0, 1] -= 0.5  # which moves λ₁ and 2 λ₂ to the left of (11) and (12)
        forms[1, 0, 2] -= 1.0
        first, second = (
            (aa, 2.0 * ab, bb, 2.0 * a, 2.0 * b, one)
            for one, a, b, _, aa, ab, _, _, bb in forms.reshape(2, 9).tolist()
        )
        roots = np.array(intersections(first, second))
        roots[~np.isfinite(roots)] = 0.0
        states = line[:, 0] + roots @ line[:, 1:].T
        speeds = (states[:, self.dims : -2] ** 2).sum(axis=1)
        costs = self._misfits(states)[0] ** 2 @ self.weights + self.stillness * speeds
        best: Array = states[np.fmin(costs, np.inf).argmin()]
        return best

    def refined(self, state: Array) -> Array:
        """Step 3: one weighted least-squares step (15)."""
        dims, (misfits, offsets, distances) = self.dims, self._misfits(state)
        directions = offsets.T / distances
        jacobian = np.concatenate((directions, directions * self.clock[1], self.clock))
        prior, weighted = np.zeros(len(state)), jacobian * self.weights
        prior[dims:-2] = self.stillness
        normal = weighted @ jacobian.T + np.diag(prior)
        return state + _solve(normal, weighted @ misfits - prior * state)

    def _misfits(self, states: Array) -> tuple[Array, Array, Array]:
        """Of (1) and (2), with the offsets from the anchors and their lengths."""
        dims, delays = self.dims, self.clock[1, :, None]
        moved = states[..., None, :dims] + states[..., None, dims:-2] * delays
        offsets, below = moved - self.places[:, :dims], self.places[:, 2] ** 2 if dims == 2 else 0.0
        distances = np.sqrt((offsets * offsets).sum(axis=-1) + (below + TINY))
        return self.values - distances - states[..., -2:] @ self.clock, offsets, distances


def _solve(matrix: Array, right: Array) -> Array:
    _, _, solution, singular = dgesv(matrix, right)
    result: Array = solution * np.nan if singular else solution
    return result


@functools.cache
def _forms(dims: int) -> Array:
    """H₁ (9) and H₂ (10)."""
    forms, p, v = np.zeros((2, 2 * dims + 2, 2 * dims + 2)), range(dims), range(dims, 2 * dims)
    forms[0, v, v] = forms[1, p, v] = forms[1, v, p] = -1.0
    forms[0, -1, -1] = forms[1, -2, -1] = forms[1, -1, -2] = 1.0
    return forms
