"""`cftwlas.solve` on both paths, against SciPy and GTSAM, with each side's accuracy."""

import contextlib
from functools import partial

import numpy as np
from rivals import gtsam_solver, scipy_solver
from solver_scenes import ROOM, SQUARE, bound, scene
from timing import best_times, table

import cftwlas
from cftwlas.solver.batch import SOLVE_EACH

RUNS = 10_000  # in a batch
CALLS = 100  # in a round of single calls
RIVAL_RUNS = 2000  # on which every side's accuracy is taken
METHODS = {
    "`robust`": {},
    "`paper`": {"method": "paper"},
    "`gauss_newton`, 3 steps": {"method": "gauss_newton", "iterations": 3},
    "`gauss_newton`, 5 steps": {"method": "gauss_newton", "iterations": 5},
}


def paths():
    """Each path that can run here, and the context that selects it."""
    compiled = {"Numba": contextlib.nullcontext} if SOLVE_EACH.wait() else {}
    return {**compiled, "NumPy": SOLVE_EACH.on_numpy}


def square(runs):
    return scene(SQUARE, runs, seed=1, snr=30)


def room(runs):
    return scene(ROOM, runs, seed=1, speed=2.0, delay=0.001 * np.arange(1, 9))


def cycles_of(s, count):
    return list(zip(s.request[:count], s.response, np.broadcast_to(s.sigma, s.request.shape)))


def scipy_side(s, count=CALLS // 4):
    solve, cycles = scipy_solver(s.anchors, s.delay), cycles_of(s, count)
    return lambda: len([solve(*cycle) for cycle in cycles])


def _calls(s, cycles, path, options):
    with path():
        for request, response, sigma in cycles:
            cftwlas.solve(s.anchors, request, response, s.delay, sigma, sigma, **options)
    return len(cycles)


def batch(s, path, options):
    with path():
        return cftwlas.solve(s.anchors, s.request, s.response, s.delay, s.sigma, s.sigma, **options)


def _accuracy(s, positions):
    dims = s.anchors.shape[1]
    least = np.einsum("bii->", bound(s)[:RIVAL_RUNS, :dims, :dims])
    squares = (np.asarray(positions)[:RIVAL_RUNS, :dims] - s.position[:RIVAL_RUNS]) ** 2
    lacking = int(np.isnan(squares[:, 0]).sum())
    return f"{np.sqrt(np.nansum(squares) / least):.3f}" + f" ({lacking} unsolved)" * bool(lacking)


def _against_scipy(s, rounds):
    sides, errors = {"SciPy": scipy_side(s)}, {}
    for name, path in paths().items():
        cycles = cycles_of(s, CALLS if name == "Numba" else CALLS // 10)
        for method, options in METHODS.items():
            whole = partial(batch, s, path, options)
            sides[method, name, "call"] = partial(_calls, s, cycles, path, options)
            sides[method, name, "batch"] = lambda whole=whole: len(whole().solved)
            errors[method, name] = _accuracy(s, whole().position)
    times = best_times(sides, rounds)
    solve, scipy = scipy_solver(s.anchors, s.delay), times["SciPy"]
    error = _accuracy(s, [solve(*cycle)[0] for cycle in cycles_of(s, RIVAL_RUNS)])
    rows = [["SciPy `least_squares`", "", scipy, "1", "", "", error]]
    for side, error in errors.items():
        call, whole = times[(*side, "call")], times[(*side, "batch")]
        rows.append([*side, call, scipy / call, whole, scipy / whole, error])
    speed = "speed ÷ SciPy's"
    return table(
        ["method", "path", "one call, µs", speed, "in a batch, µs", speed, "RMSE ÷ CRLB"], rows
    )


def _against_gtsam(rounds):
    random = np.random.default_rng(1)
    truth = room(RIVAL_RUNS).position
    ranges = random.normal(np.linalg.norm(truth[:, None] - ROOM, axis=-1), 0.1)
    rival = gtsam_solver(ROOM, 0.1)
    if rival is None:
        return "GTSAM was not measured, since it is not installed: `pip install gtsam`."

    def ours(distances):
        """A range is an exchange with no delay and no offset, each half of it with √2 σ."""
        found = cftwlas.solve(ROOM, distances, distances, 0.0, 0.1 * 2**0.5, 0.1 * 2**0.5)
        return found.position, found.covariance

    def positions(solve, path, count):
        with path():
            return [solve(distances)[0] for distances in ranges[:count]]

    solvers = {("GTSAM", ""): (rival, contextlib.nullcontext)}
    solvers |= {("`robust`", name): (ours, path) for name, path in paths().items()}
    times = best_times(
        {side: lambda how=how: len(positions(*how, CALLS // 4)) for side, how in solvers.items()},
        rounds,
    )
    rows = []
    for side, how in solvers.items():
        error = np.sqrt(np.mean(np.sum((positions(*how, RIVAL_RUNS) - truth) ** 2, axis=1)))
        rows.append([*side, times[side], times["GTSAM", ""] / times[side], f"{error:.3f}"])
    return table(["method", "path", "one call, µs", "speed ÷ GTSAM's", "RMSE, m"], rows)


def report(scale):
    rounds = max(round(15 * scale), 1)
    yield "The paper's square: 2D, eight anchors, 30 dB."
    yield _against_scipy(square(RUNS), rounds)
    yield "A 20 × 20 × 3 m room: 3D, eight anchors, 0.1 m of noise."
    yield _against_scipy(room(RUNS), rounds)
    yield "Ranges alone, in that room."
    yield _against_gtsam(rounds)
