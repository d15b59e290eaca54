"""The one least-squares solver of the site tools: sparse, robust, and learning the noise.

A problem is a set of named terms over a state of named arrays, and a choice of what is free.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cftwlas.estimator import error_model as errors
from cftwlas.results import Array, Flags, Indices

State = Mapping[str, Array]
Slope = tuple[str, Any, Any]  # an array of the state, flat indices into it, and derivatives

_DENSE_ENTRIES = 200_000  # a smaller Jacobian is faster without SciPy's sparse matrices
_RIDGE = 1e-4  # what nothing holds is still within 100 m
_PROBES = 16  # random vectors that measure the redundancy of the rows
_TAIL = 4.0  # Student's degrees of freedom


class Verdict(NamedTuple):
    """What a loss says of each residual."""

    cost: Array  # minus the log of its density
    pull: Array  # the slope of the cost
    weight: Array  # in the least squares that descends the cost
    clear: Array  # how far it counts as ordinary noise


def gaussian(residual: Array, variance: Any) -> Verdict:
    one = np.ones(residual.shape)
    return Verdict(0.5 * residual**2 / variance, residual / variance, one / variance, one)


def student(residual: Array, variance: Any) -> Verdict:
    """For what is usually right and sometimes far off, such as a wheel that slips."""
    squares = residual**2 / variance
    clear = (_TAIL + 1) / (_TAIL + squares)
    cost = (_TAIL + 1) / 2 * np.log1p(squares / _TAIL)
    return Verdict(cost, clear * residual / variance, clear / variance, clear)


def ranging(residual: Array, variance: Any, share: Any = errors.BLOCKED_SHARE) -> Verdict:
    """The estimator's error model. A long range may be blocked, but a short one only wild."""
    normal = np.exp(errors.log_clear(residual, variance))
    clear, blocked = (1 - share) * normal, share * np.exp(errors.log_blocked(residual, variance))
    wild = np.exp(errors.log_wild(residual))
    density = clear + blocked + wild
    weight = clear / variance + 2 * wild / (errors.WILD_WIDTH_M**2 + residual**2)
    pull = weight * residual + (blocked - share * normal) / errors.MEAN_EXCESS_M
    weight += blocked / (errors.MEAN_EXCESS_M * np.maximum(residual, np.sqrt(variance)))
    return Verdict(-np.log(density), pull / density, weight / density, clear / density)


def robust_sigma(residuals: Array) -> float:
    """Of a Gaussian with the same median of its absolute values."""
    return 1.4826 * float(np.median(np.abs(residuals)))


class Noise(NamedTuple):
    """A sigma that the state holds under `name`, and that the fit learns."""

    name: str
    usual: float
    least: float
    most: float = np.inf


class Rows(NamedTuple):
    residual: Array  # (n,) measured less predicted
    sigma: Any
    slopes: Sequence[Slope]  # of the prediction; each part broadcasts to (n,)
    loss: Callable[[Array, Any], Verdict] = gaussian
    noise: Noise | None = None  # what `sigma` rests on
    bends: Sequence[Slope] = ()  # second derivatives, of unknowns whose slope can vanish


Term = Callable[[State], Rows]


def prior(name: str, sigma: Any, mean: Any = 0.0, loss: Any = gaussian) -> Term:
    """An array of the state is near `mean`, wherever that is not NaN."""

    def term(state: State) -> Rows:
        gaps = mean - state[name]
        at = np.flatnonzero(np.isfinite(gaps))
        return Rows(gaps.flat[at], (sigma + 0 * gaps).flat[at], [(name, at, 1.0)], loss)

    return term


class Fit:
    """A problem at one state. `free` has a mask, or True, for each array that may change."""

    def __init__(
        self, terms: Mapping[str, Term], state: State, free: Mapping[str, Flags | bool]
    ) -> None:
        self.terms, self.state, self.free = terms, state, free
        self.rows = {name: term(state) for name, term in terms.items()}
        self.verdicts = {n: r.loss(r.residual, r.sigma**2) for n, r in self.rows.items()}
        self.cost = float(sum(verdict.cost.sum() for verdict in self.verdicts.values()))
        self._order: Indices | None = None

    def at(self, state: State) -> "Fit":
        other = Fit(self.terms, state, self.free)
        other.columns, other._size, other._order = self.columns, self._size, self._order
        return other

    def solved(self, steps: int = 30, tolerance: float = 0.02, damping: float = 0.0) -> "Fit":
        """Gauss-Newton on reweighted least squares, damped whenever a whole step fails."""
        fit = self
        for _ in range(steps):
            jacobian, pulls, _ = fit.linear
            descent = jacobian.T @ pulls
            step = (fit._inverse(damping) if damping > _RIDGE else fit.inverse)(descent)
            if not step @ descent > 2 * tolerance:
                break
            for length in (1.0, 0.4, 0.1, 0.02):
                if (trial := fit._moved(length * step)).cost < fit.cost:
                    fit = trial
                    break
            damping = damping / 10 if length == 1 else 4 * damping + 0.1 / length
        return fit

    def tuned(self, rounds: int = 6, steps: int = 6) -> "Fit":
        """Solves, and sets each noise to its residuals' squares over their redundancy, in turn."""
        fit = self.solved(steps)
        for _ in range(rounds):
            state, change = dict(fit.state), 0.0
            for name, rows in fit.rows.items():
                if noise := rows.noise:
                    clear, now = fit.verdicts[name].clear, state[noise.name]
                    # The usual value counts as one row more.
                    squares = clear @ (rows.residual / rows.sigma) ** 2 * now**2 + noise.usual**2
                    variance = squares / (clear @ fit.redundancy[name] + 1)
                    state[noise.name] = np.clip(np.sqrt(variance), noise.least, noise.most)
                    change = max(change, abs(np.log(state[noise.name] / now)).max())
            fit = fit.at(state).solved(steps)
            if change < 0.1:
                break
        return fit

    def covariance(self, *names: str) -> Array:
        """Of these arrays, flat and one after the other. What is held has zeros."""
        columns = np.concatenate([self.columns[name] for name in names])
        picked = 1.0 * (np.arange(self._size)[:, None] == columns)
        return np.asarray(self.inverse(picked)[columns] * (columns >= 0)[:, None])

    def gain(self, term: str, name: str) -> Array:
        """(n, m) how far this array moves, if one row of the term reads 1 more."""
        jacobian, _, weights = self.linear
        picked = 1.0 * (np.arange(self._size)[:, None] == self.columns[name])
        return self._by_term(weights[:, None] * (jacobian @ self.inverse(picked)))[term]

    @cached_property
    def inverse(self) -> Callable[[Any], Any]:
        """Multiplies by the covariance of all that is free."""
        return self._inverse(0.0)

    @cached_property
    def redundancy(self) -> dict[str, Array]:
        """The share of each row's own error that shows in its residual."""
        jacobian, _, weights = self.linear
        count, roots = len(weights), np.sqrt(weights)[:, None]
        probes = np.eye(count) if count <= _PROBES**2 else (
            np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES)) / _PROBES**0.5
        )  # fmt: skip
        left = probes - roots * (jacobian @ self.inverse(jacobian.T @ (roots * probes)))
        return self._by_term((left**2).sum(axis=1))

    def _by_term(self, values: Array) -> dict[str, Array]:
        ends = np.cumsum([len(rows.residual) for rows in self.rows.values()])
        return dict(zip(self.rows, np.split(values, ends)))

    @cached_property
    def columns(self) -> dict[str, Indices]:
        """Where each value of the state stands among the unknowns; -1 if it is held."""
        columns, size = {}, 0
        for name, free in self.free.items():
            mask = (np.zeros(self.state[name].shape, bool) | free).ravel()
            columns[name] = np.where(mask, size + np.cumsum(mask) - 1, -1)
            size += int(mask.sum())
        return columns

    @cached_property
    def linear(self) -> tuple[Any, Array, Array]:
        """The Jacobian, and the pull and the weight of each of its rows."""
        parts, count = [], 0
        for rows in self.rows.values():
            own = np.arange(count, count := count + len(rows.residual))
            zeros = np.zeros(len(own), int)
            slopes = (slope for slope in rows.slopes if slope[0] in self.free)
            parts += [(own, self.columns[n][at] + zeros, by + zeros) for n, at, by in slopes]
        row, column, value = (np.concatenate(part) for part in zip(*parts))
        kept, size = column >= 0, self._size
        row, column, value = row[kept], column[kept], value[kept]
        if count * size < _DENSE_ENTRIES:
            jacobian = np.bincount(row * size + column, value, count * size).reshape(count, size)
        else:
            jacobian = sparse.csr_matrix((value, (row, column)), shape=(count, size))
        _, pulls, weights, _ = (np.concatenate(part) for part in zip(*self.verdicts.values()))
        return jacobian, pulls, weights

    @cached_property
    def _size(self) -> int:
        return sum(int((columns >= 0).sum()) for columns in self.columns.values())

    def information(self, damping: float = 0.0) -> Any:
        jacobian, _, weights = self.linear
        bent = np.zeros(self._size + 1)  # the last takes what is held
        for term, rows in self.rows.items():
            for name, at, by in (bend for bend in rows.bends if bend[0] in self.free):
                np.subtract.at(bent, self.columns[name][at], self.verdicts[term].pull * by)
        diagonal = np.maximum(bent[:-1], 0) + damping + _RIDGE
        if sparse.issparse(jacobian):
            return jacobian.T @ (sparse.diags(weights) @ jacobian) + sparse.diags(diagonal)
        return (jacobian.T * weights) @ jacobian + np.diag(diagonal)

    def _inverse(self, damping: float) -> Callable[[Any], Any]:
        if not sparse.issparse(matrix := self.information(damping)):
            return lambda right: np.linalg.solve(matrix, right)
        if self._order is None:  # which costs more to find than to use, and serves every state
            self._order = np.argsort(_factors(matrix, "MMD_AT_PLUS_A").perm_c)
        order, back = self._order, np.argsort(self._order)
        factors = _factors(matrix[order][:, order], "NATURAL")
        return lambda right: factors.solve(right[order])[back]

    def _moved(self, step: Array) -> "Fit":
        state, padded = dict(self.state), np.append(step, 0.0)
        for name, columns in self.columns.items():
            state[name] = state[name] + padded[columns].reshape(state[name].shape)
        return self.at(state)


def _factors(matrix: Any, ordering: str) -> Any:
    """A positive definite matrix needs no pivoting, and so stays sparse."""
    return splu(matrix.tocsc(), ordering, 0.0, relax=1, options={"SymmetricMode": True})
