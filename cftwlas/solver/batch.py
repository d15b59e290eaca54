"""Runs the kernels over many cycles: compiled and threaded, or vectorized by NumPy.

A cycle's five measured quantities come as flat arrays, so that none is copied to be broadcast.
Each holds one number for all, one for each anchor, or one for each anchor of each cycle.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cftwlas.solver.backend import Entry
from cftwlas.solver.kernel import Array, kernel
from cftwlas.solver.methods import ROBUST, SIDE_COST, estimate
from cftwlas.solver.model import (
    DELAY,
    REQUEST,
    REQUEST_SIGMA,
    RESPONSE,
    RESPONSE_SIGMA,
    TABLE_WIDTH,
    Model,
)

CHUNK = 2048  # cycles at a time: their arrays stay in the processor's cache
_THREAD_CHUNK = 256  # fewer than this are not worth a thread
_FEW = 6  # up to here, one by one is faster than vectors
_QUICK_STEPS = 4


def solve_each(
    places: Array, request: Array, response: Array, delay: Array, request_sigma: Array,
    response_sigma: Array, method: int, steps: int, speed_sigma: float, sync_sigma: float,
    side: float, states: Array, covariances: Array,
) -> None:  # fmt: skip
    """Fills the (B, S) states and (B, S, S) covariances, with NaN for a cycle not solved."""
    size = states.shape[1]
    model = Model(size // 2 - 1, size, speed_sigma, sync_sigma, side, SIDE_COST)
    table = np.zeros((len(places), TABLE_WIDTH))
    for i in range(len(places)):
        for axis in range(places.shape[1]):
            table[i, axis] = places[i, axis]
    for cycle in range(len(states)):
        _fill(table, REQUEST, request, cycle)
        _fill(table, RESPONSE, response, cycle)
        _fill(table, DELAY, delay, cycle)
        _fill(table, REQUEST_SIGMA, request_sigma, cycle)
        _fill(table, RESPONSE_SIGMA, response_sigma, cycle)
        _solve_one(table, model, method, steps, states[cycle], covariances[cycle])


SOLVE_EACH = Entry(
    solve_each, f"(f8[:,::1], {'f8[::1], ' * 5}i8, i8, f8, f8, f8, f8[:,::1], f8[:,:,::1])"
)


@kernel
def _fill(table: Array, column: int, values: Array, cycle: int) -> None:
    count = len(table)
    first, stride = cycle * count if len(values) > count else 0, 1 if len(values) > 1 else 0
    for i in range(count):
        table[i, column] = values[first + stride * i]


@kernel
def _solve_one(
    table: Array, model: Model, method: int, steps: int, state: Array, covariance: Array
) -> None:
    if np.isnan(estimate(table, model, method, steps, True, state, covariance).cost):
        state.fill(np.nan)
        covariance.fill(np.nan)


def solve_together(
    places: Array, request: Array, response: Array, delay: Array, request_sigma: Array,
    response_sigma: Array, method: int, steps: int, speed_sigma: float, sync_sigma: float,
    side: float, states: Array, covariances: Array,
) -> None:  # fmt: skip
    """The same as `solve_each`, with each number of the kernels a vector over the cycles."""
    size = states.shape[1]
    model = Model(size // 2 - 1, size, speed_sigma, sync_sigma, side, SIDE_COST)
    measured = (request, response, delay, request_sigma, response_sigma)
    tables, starts = tables_of(places, measured, len(states)), states.copy()
    # A vector waits for its slowest cycle, so the few that need more are done again.
    quick = method == ROBUST and steps > _QUICK_STEPS
    passes = [(_QUICK_STEPS, False), (steps, True)] if quick else [(steps, True)]
    chosen = np.arange(len(states))
    with np.errstate(all="ignore"):
        for most, thorough in passes:
            if len(chosen) <= _FEW:
                for i in chosen:
                    states[i] = starts[i]
                    _solve_one(tables[..., i], model, method, steps, states[i], covariances[i])
                return
            table, state = tables.take(chosen, axis=2), starts[chosen].T.copy()
            covariance = np.zeros((size, size, len(chosen)))
            outcome = estimate(table, model, method, most, thorough, state, covariance)
            failed = np.isnan(outcome.cost)
            state[:, failed] = covariance[:, :, failed] = np.nan
            states[chosen], covariances[chosen] = state.T, covariance.transpose(2, 0, 1)
            chosen = chosen[np.flatnonzero(outcome.unfinished)]


def tables_of(places: Array, measured: Sequence[Array], cycles: int) -> Array:
    """The cycles' tables, along the last axis."""
    tables = np.zeros((len(places), TABLE_WIDTH, cycles))
    tables[:, : places.shape[1]] = places[..., None]
    for column, values in enumerate(measured, REQUEST):
        tables[:, column] = values.reshape(-1, min(len(values), len(places))).T
    return tables


def part_of(measured: Sequence[Array], part: slice, anchors: int) -> list[Array]:
    """The same flat arrays, for some of the cycles."""
    span = slice(part.start * anchors, part.stop * anchors)
    return [values[span] if len(values) > anchors else values for values in measured]


def in_chunks(work: Callable[[slice], None], count: int, threaded: bool) -> None:
    """Calls `work` on slices that cover `count` cycles."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = max(min(cores or 1, count // _THREAD_CHUNK), 1) if threaded else 1
    pieces = threads * -(-count // (threads * CHUNK))  # as many for each thread
    parts = [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, parts))
    else:
        for part in parts:
            work(part)
