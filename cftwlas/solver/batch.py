"""Runs the kernels over many cycles: compiled and threaded, or vectorized by NumPy."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cftwlas.backend import Entry
from cftwlas.solver.kernel import Array
from cftwlas.solver.methods import ROBUST, SIDE_COST, estimate
from cftwlas.solver.model import Model

CHUNK = 2048  # cycles at a time: their arrays stay in the processor's cache
_THREAD_CHUNK = 256  # fewer than this are not worth a thread
_FEW = 6  # up to here, one by one is faster than vectors
_QUICK_STEPS = 4


def solve_each(
    tables: Array, method: int, steps: int, speed_sigma: float, sync_sigma: float, side: float,
    states: Array, covariances: Array,
) -> None:  # fmt: skip
    """Fills the (B, S) states and (B, S, S) covariances, with NaN for a cycle not solved."""
    size = states.shape[1]
    model = Model(size // 2 - 1, size, speed_sigma, sync_sigma, 0.0, side, SIDE_COST)
    for i in range(len(tables)):
        outcome = estimate(tables[i], model, method, steps, True, states[i], covariances[i])
        if np.isnan(outcome.cost):
            states[i].fill(np.nan)
            covariances[i].fill(np.nan)


SOLVE_EACH = Entry(solve_each, "(f8[:,:,::1], i8, i8, f8, f8, f8, f8[:,::1], f8[:,:,::1])")


def solve_together(
    tables: Array, method: int, steps: int, speed_sigma: float, sync_sigma: float, side: float,
    states: Array, covariances: Array,
) -> None:  # fmt: skip
    """The same as `solve_each`, with each number of the kernels a vector over the cycles."""
    size = states.shape[1]
    model = Model(size // 2 - 1, size, speed_sigma, sync_sigma, 0.0, side, SIDE_COST)
    # A vector waits for its slowest cycle, so the few that need more are done again.
    quick = method == ROBUST and steps > _QUICK_STEPS
    passes = [(_QUICK_STEPS, False), (steps, True)] if quick else [(steps, True)]
    starts, chosen = states.copy(), np.arange(len(tables))
    with np.errstate(all="ignore"):
        for most, thorough in passes:
            if len(chosen) <= _FEW:
                few, covariance = starts[chosen], covariances[chosen]
                options = (method, steps, speed_sigma, sync_sigma, side)
                solve_each(tables[chosen], *options, few, covariance)
                states[chosen], covariances[chosen] = few, covariance
                return
            table, state = tables[chosen].transpose(1, 2, 0).copy(), starts[chosen].T.copy()
            covariance = np.zeros((size, size, len(chosen)))
            outcome = estimate(table, model, method, most, thorough, state, covariance)
            failed = np.isnan(outcome.cost)
            state[:, failed] = covariance[:, :, failed] = np.nan
            states[chosen], covariances[chosen] = state.T, covariance.transpose(2, 0, 1)
            chosen = chosen[np.flatnonzero(outcome.unfinished)]


def in_chunks(work: Callable[[slice], None], count: int, threaded: bool) -> None:
    """Calls `work` on slices that cover `count` cycles."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, count // _THREAD_CHUNK) if threaded else 1
    length = min(CHUNK, -(-count // threads)) if threads > 1 else CHUNK
    parts = [slice(start, start + length) for start in range(0, count, length)]
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, parts))
    else:
        for part in parts:
            work(part)
