"""The offline smoother: Rauch, Tung and Striebel's backward pass over a recorded track."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cftwlas.layout import Layout
from cftwlas.pipeline.track_filter import BIAS_TIME_S, Record, fix_vertical
from cftwlas.pipeline.track_kernels import COMMON
from cftwlas.results import Motion
from cftwlas.solver.kernel import Array


def smooth_backwards(records: Sequence[Record], site: Layout) -> Iterator[Motion]:
    """The smoothed motion at each record of one tag, the last first."""
    later: tuple[Record, Array, Array] | None = None
    for record in reversed(records):
        state, covariance = record.state, record.covariance
        if later is not None and later[0].predicted.size:
            state, covariance = _pull_back(record, *later)
        later = record, state, covariance
        x, y, z, vx, vy, vz = state[:6].tolist()
        spread = fix_vertical(covariance[:6, :6] + np.outer(record.unsolved, record.unsolved), site)
        yield Motion((x, y, z + site.height), (vx, vy, vz), spread, site.has_z, True)


def _pull_back(now: Record, then: Record, state: Array, covariance: Array) -> tuple[Array, Array]:
    """The state at `now`, given the smoothed one at the next step."""
    size = len(now.state)
    carried = now.covariance.copy()  # F P
    carried[:3] += then.dt * carried[3:6]
    carried[COMMON:] *= math.exp(-then.dt / BIAS_TIME_S)
    carried[[slot for slot in then.renewed if slot < size]] = 0.0
    expected, expected_state = then.predicted[:-1], then.predicted[-1]
    try:
        gain = np.linalg.solve(expected, carried).T
        smoothed = now.covariance + gain @ (covariance[:size, :size] - expected) @ gain.T
        smoothed = (smoothed + smoothed.T) / 2
        np.linalg.cholesky(smoothed[:6, :6])
    except np.linalg.LinAlgError:  # lost in rounding: the filtered state is still right
        return now.state, now.covariance
    return now.state + gain @ (state[:size] - expected_state), smoothed
