"""The Monte Carlo experiments of the paper's section V.

The paper leaves some things open. As read here, anchor i's request and response both have the
noise dᵢ / 10^(SNR/20), which the solver knows, and the CRLB is the root of the mean trace. The
orders in which four and five anchors answer are fitted to its Table I.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftwlas.records import SPEED_OF_LIGHT
from cftwlas.solver.api import crlb, solve

Array = NDArray[np.float64]

_SW, _S, _SE, _E = (-400, -400), (0, -400), (400, -400), (400, 0)
_NE, _N, _NW, _W = (400, 400), (0, 400), (-400, 400), (-400, 0)
LAYOUTS = {
    4: (_SW, _NE, _SE, _NW),
    5: (_SW, _SE, _NE, _NW, _S),
    8: (_SW, _S, _SE, _E, _NE, _N, _NW, _W),
}
INNER_SIDE_M = 500.0
MOST_SPEED_MPS = 50.0
MOST_OFFSET_S = 20e-6
MOST_DRIFT = 10e-6
SLOT_S = 0.01
TABLE_SNR_DB = 30.0
SWEEP_SNR_DB = tuple(range(10, 42, 2))
LARGE_ERROR_BOUNDS = 3.0
# The iterative method's starts are off by these standard deviations, on each axis.
START_ERRORS_M = (50, 200)

# Where each quantity is in the state [p, v, b, ω].
PARTS = {
    "position": slice(0, 2),
    "offset": slice(4, 5),
    "velocity": slice(2, 4),
    "drift": slice(5, 6),
}


class Column(NamedTuple):
    """One column of Table I, in percent and metres."""

    large_errors: float
    raw_rmse: float  # after step 2
    rmse: float
    bound: float


PUBLISHED = {
    4: Column(16.57, 14983.23, 14952.63, 17.84),
    5: Column(0.20, 32.60, 15.22, 14.56),
    8: Column(0.00, 20.68, 9.35, 9.35),
}


class Trials(NamedTuple):
    """Independent cycles, in metres; the first axis counts them."""

    anchors: Array
    state: Array
    request_toa: Array
    response_toa: Array
    delay: Array
    sigma: Array

    def estimate(
        self, method: str, initial: Array | None = None, iterations: int | None = None
    ) -> Array:
        """The estimated states; NaN where there is none."""
        found = solve(
            self.anchors, self.request_toa, self.response_toa, self.delay, self.sigma, self.sigma,
            method, initial=initial, iterations=iterations,
        )  # fmt: skip
        parts = found.position, found.velocity, found.offset_m, found.drift_mps
        return np.where(np.asarray(found.solved)[:, None], np.column_stack(parts), np.nan)

    def least_variances(self) -> Array:
        position, velocity = self.state[:, PARTS["position"]], self.state[:, PARTS["velocity"]]
        bound = crlb(self.anchors, position, velocity, self.delay, self.sigma, self.sigma)
        return np.array(np.diagonal(bound, axis1=-2, axis2=-1), dtype=float)


def draw_trials(anchor_count: int, snr_db: float, runs: int, seed: int) -> Trials:
    """One seed gives the same devices, and noise that differs only in scale, at every SNR."""
    random = np.random.default_rng([seed, anchor_count])
    anchors = np.array(LAYOUTS[anchor_count], dtype=float)
    position = random.uniform(-INNER_SIDE_M / 2, INNER_SIDE_M / 2, (runs, 2))
    heading = random.uniform(0, 2 * np.pi, runs)
    speed = random.uniform(0, MOST_SPEED_MPS, (runs, 1))
    velocity = speed * np.column_stack([np.cos(heading), np.sin(heading)])
    offset = SPEED_OF_LIGHT * random.uniform(0, MOST_OFFSET_S, (runs, 1))
    drift = SPEED_OF_LIGHT * random.uniform(-MOST_DRIFT, MOST_DRIFT, (runs, 1))

    delay = SLOT_S * np.arange(1.0, anchor_count + 1)
    later = position[:, None] + velocity[:, None] * delay[:, None]
    out = np.linalg.norm(anchors - position[:, None], axis=-1)
    back = np.linalg.norm(anchors - later, axis=-1)
    sigma = out / 10 ** (snr_db / 20)
    return Trials(
        anchors,
        np.hstack([position, velocity, offset, drift]),
        random.normal(out - offset, sigma),
        random.normal(back + offset + drift * delay, sigma),
        delay,
        sigma,
    )


def _root_mean(squares: Array, part: str) -> float:
    """Over the cycles that have an estimate."""
    sums = squares[:, PARTS[part]].sum(axis=1)
    sums = sums[~np.isnan(sums)]
    return float(np.sqrt(sums.mean())) if sums.size else float("nan")


def table_column(anchor_count: int, method: str, runs: int, seed: int) -> Column:
    """A cycle without an estimate counts as a large error. Only "paper" has a step 2."""
    trials = draw_trials(anchor_count, TABLE_SNR_DB, runs, seed)
    least = trials.least_variances()
    squares = (trials.estimate(method) - trials.state) ** 2
    position = PARTS["position"]
    small = squares[:, position].sum(1) <= LARGE_ERROR_BOUNDS**2 * least[:, position].sum(1)
    raw_rmse = float("nan")
    if method == "paper":
        raw = trials.estimate(method, iterations=0)
        raw_rmse = _root_mean((raw - trials.state) ** 2, "position")
    return Column(
        100 * float(np.mean(~small)),
        raw_rmse,
        _root_mean(squares, "position"),
        _root_mean(least, "position"),
    )


def errors_at(snr_db: float, runs: int, seed: int) -> dict[str, dict[str, float]]:
    """With eight anchors: each curve's RMSE in each of PARTS, in metres and metres a second."""
    trials = draw_trials(8, snr_db, runs, seed)
    squares = {"CRLB": trials.least_variances()}
    for method in ("paper", "robust"):
        squares[method] = (trials.estimate(method) - trials.state) ** 2
    scatter = np.random.default_rng(seed).standard_normal((runs, 2))
    for error in START_ERRORS_M:
        start = trials.state[:, PARTS["position"]] + error * scatter
        found = trials.estimate("gauss_newton", initial=start)
        squares[f"iterative, started {error} m off"] = (found - trials.state) ** 2
    return {
        curve: {part: _root_mean(values, part) for part in PARTS}
        for curve, values in squares.items()
    }
