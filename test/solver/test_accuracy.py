"""The robust method against the Cramér-Rao bound, by Monte Carlo.

10,000 runs leave about 0.7 % of noise in a ratio. The paper's own table is in
test/simulation/test_paper.py.
"""

import numpy as np
import pytest
from solver_scenes import CEILING, CORNERS, ROOM, SQUARE, bound, mean_nees, scene, score, solve

RUNS = 10_000
UTM = np.array([500_000.0, 4_649_776.0])
HARD = {
    "four anchors": (CORNERS, {}),
    "four anchors that answer in a circle": (SQUARE[::2], {}),
    "the centre of four anchors": (CORNERS, {"box": 0.0}),
    "14 dB": (SQUARE, {"snr": 14}),
    "UTM coordinates": (SQUARE + UTM, {}),
    "UTM coordinates and 0.1 m of noise": (SQUARE + UTM, {"snr": None}),
    "100 ppm": (SQUARE, {"ppm": 100}),
    "equal delays": (SQUARE, {"delay": 0.01}),
    "equal delays and four anchors": (CORNERS, {"delay": 0.01}),
}


@pytest.mark.parametrize("case", HARD)
def test_the_whole_state_reaches_its_bound(case):
    anchors, options = HARD[case]
    s = scene(anchors, RUNS, seed=11, **{"snr": 30, **options})
    found = score(s, solve(s))
    assert 0.97 <= found.position <= 1.03
    assert found.large <= 0.002
    assert found.ratios == pytest.approx([1, 1, 1, 1], abs=0.08 if case == "14 dB" else 0.04)


def test_a_tag_that_crosses_the_site_within_one_cycle_is_found():
    s = scene(SQUARE, RUNS, seed=11, sigma=1.0, speed=1000, delay=np.arange(1, 9) / 10)
    found = score(s, solve(s))
    assert found.position <= 1.05 and found.large <= 0.002


def test_at_10_db_it_is_near_the_bound_and_far_ahead_of_the_papers_method():
    s = scene(SQUARE, RUNS, seed=12, snr=10)
    assert max(score(s, solve(s)).ratios) <= 1.12
    assert score(s, solve(s, method="paper")).position > 1.5


@pytest.mark.parametrize("height", [None, 1.0])
def test_in_a_room_it_reaches_the_bound_and_its_covariance_is_honest(height):
    s = scene(ROOM, RUNS, seed=13, speed=2, height=height)
    estimate = solve(s, height=height)
    found = score(s, estimate, height=height)
    assert found.ratios == pytest.approx([1, 1, 1, 1], abs=0.05)
    free = range(8) if height is None else [0, 1, 3, 4, 6, 7]
    for part in (free, free[: len(free) // 2 - 1]):
        covariance = estimate.covariance[:, part][:, :, part]
        assert mean_nees(found.error[:, part], covariance) == pytest.approx(1, abs=0.05)


def test_a_velocity_prior_cuts_the_error_indoors_and_keeps_the_covariance_honest():
    s = scene(ROOM, RUNS, seed=14, delay=np.arange(1, 9) / 1000, speed_sigma=2.0)
    estimate = solve(s, speed_sigma=2.0)
    found, plain = score(s, estimate, speed_sigma=2.0), score(s, solve(s))
    assert found.ratios == pytest.approx([1, 1, 1, 1], abs=0.05)
    assert mean_nees(found.error, estimate.covariance) == pytest.approx(1, abs=0.05)
    assert np.std(found.error[:, :3]) < 0.85 * np.std(plain.error[:, :3])


def test_the_anchors_synchronization_error_is_weighed_and_counted():
    s = scene(SQUARE, RUNS, seed=15)
    error = np.random.default_rng(16).normal(0, 0.5, s.request.shape)
    s.request, s.response = s.request + error, s.response - error
    told, untold = solve(s, anchor_sync_sigma=0.5), solve(s)
    found = score(s, told, anchor_sync_sigma=0.5)
    assert found.ratios == pytest.approx([1, 1, 1, 1], abs=0.03)
    assert mean_nees(found.error, told.covariance) == pytest.approx(1, abs=0.05)
    assert mean_nees(score(s, untold).error, untold.covariance) > 5


@pytest.mark.parametrize("anchors", [SQUARE, ROOM], ids=["2D", "3D"])
def test_however_many_measurements_are_missing_few_errors_are_far_past_their_sigma(anchors):
    s, dims = scene(anchors, RUNS, seed=17, speed=2), anchors.shape[1]
    random = np.random.default_rng(18)
    lost = random.random((2, RUNS, 8)) < random.random((2, RUNS, 1))
    s.request[lost[0]] = s.response[lost[1]] = np.nan
    estimate = solve(s)
    assert estimate.solved[lost.sum(axis=(0, 2)) <= 3].all()
    variance = np.einsum("bii->b", estimate.covariance[:, :dims, :dims])
    wrong = np.sum((estimate.position - s.position) ** 2, axis=1) > 25 * variance
    assert wrong.sum() <= 0.003 * estimate.solved.sum()


@pytest.mark.parametrize(("side", "sign"), [("below", -1), ("above", 1)])
def test_under_a_flat_ceiling_tag_side_chooses_and_the_error_is_at_its_bound(side, sign):
    s = scene(CEILING, RUNS, seed=19, speed_sigma=1.0, sigma=0.03)
    estimate = solve(s, speed_sigma=1.0, tag_side=side)
    assert estimate.solved.all()
    depth = sign * (estimate.position[:, 2] - 3)
    assert np.all(depth > 0)
    error = np.column_stack([estimate.position[:, :2], 3 - depth]) - s.position
    least = np.einsum("bii->b", bound(s, speed_sigma=1.0)[:, :3, :3])
    assert np.sum(error**2) / least.sum() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("unevenness", [0.0, 0.05, 0.3])
def test_under_a_ceiling_few_heights_are_wrong_with_a_small_variance(unevenness):
    anchors = CEILING + np.outer(np.random.default_rng(20).normal(0, unevenness, 8), [0, 0, 1])
    s = scene(anchors, RUNS, seed=21, speed_sigma=1.0)
    estimate = solve(s, speed_sigma=1.0)
    error = estimate.position[:, 2] - s.position[:, 2]
    assert np.sqrt(np.mean(error**2)) < 0.4
    assert np.mean(error**2 > 16 * estimate.covariance[:, 2, 2]) < 0.002


def test_beside_a_line_of_anchors_the_covariance_spans_both_sides():
    anchors = np.column_stack([np.linspace(-20, 20, 6), np.zeros(6)])
    s = scene(anchors, 2000, seed=22, box=8.0, speed_sigma=1.0)
    estimate = solve(s, speed_sigma=1.0)
    error = estimate.position - s.position
    assert np.abs(estimate.position) == pytest.approx(np.abs(s.position), abs=2)
    assert np.mean(error[:, 1] ** 2 > 9 * estimate.covariance[:, 1, 1]) < 0.01
