"""The compiled code and NumPy give the same answers."""

import numpy as np
import pytest
from solver_scenes import CEILING, CORNERS, ROOM, SQUARE, scene, solve, state_of

from cftwlas.solver.batch import SOLVE_EACH

pytestmark = pytest.mark.usefixtures("numba")
CASES = {
    "robust": (SQUARE, {"snr": 30}, {}),
    "paper": (SQUARE, {"snr": 30}, {"method": "paper"}),
    "gauss_newton": (SQUARE, {"snr": 30}, {"method": "gauss_newton"}),
    "four anchors": (CORNERS, {"snr": 30}, {}),
    "14 dB": (SQUARE, {"snr": 14}, {}),
    "fast": (SQUARE, {"speed": 1000, "delay": np.arange(1, 9) / 10}, {}),
    "room": (ROOM, {"speed": 2}, {"anchor_sync_sigma": 0.1}),
    "known height": (ROOM, {"speed": 2, "height": 1}, {"height": 1}),
    "ceiling": (CEILING, {"speed": 2}, {"speed_sigma": 2}),
}


@pytest.mark.parametrize("runs", [5, 600], ids=["one by one", "as vectors"])
@pytest.mark.parametrize("case", CASES)
def test_solve_differs_by_a_small_part_of_its_own_sigma(case, runs):
    anchors, truth, options = CASES[case]
    s = scene(anchors, runs, seed=1, **truth)
    s.request[::3, 1] = s.response[::4, 2] = s.response[0] = np.nan
    compiled = solve(s, **options)
    with SOLVE_EACH.on_numpy():
        plain = solve(s, **options)
    assert np.array_equal(plain.solved, compiled.solved) and plain.solved.mean() >= 0.8
    sigma = np.sqrt(np.einsum("bii->bi", plain.covariance))
    gap = np.abs(state_of(plain) - state_of(compiled))
    assert np.all((gap <= 1e-3 * sigma)[plain.solved])
    gap = np.abs(plain.covariance - compiled.covariance)
    assert np.all((gap <= 1e-3 * sigma[:, None] * sigma[..., None])[plain.solved])
