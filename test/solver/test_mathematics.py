"""Exact answers, finite differences, SciPy's minimum, and what must change nothing."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from solver_scenes import CORNERS, ROOM, SQUARE, bound, measure, scene, solve, state_of

from cftwlas.solver.conics import intersections, quartic_roots

each_layout = pytest.mark.parametrize("anchors", [SQUARE, ROOM], ids=["2D", "3D"])


def predicted(state, s):
    dims = s.anchors.shape[1]
    return np.concatenate(measure(s.anchors, state[:dims], state[dims:-2], *state[-2:], s.delay))


@pytest.mark.usefixtures("each_path")
@pytest.mark.parametrize("anchors", [CORNERS, SQUARE, ROOM], ids=["four", "eight", "3D"])
@pytest.mark.parametrize(
    ("options", "usual", "worst"),
    [
        ({}, 2e-5, 2e-4),  # it stops at a hundredth of a sigma
        ({"method": "paper"}, 5e-11, 1e-10),
        ({"method": "paper", "iterations": 0}, 1e-7, 1e-3),  # its matrix may be nearly singular
    ],
    ids=["robust", "paper", "closed form alone"],
)
def test_without_noise_the_answer_is_exact(anchors, options, usual, worst):
    s = scene(anchors, 200, seed=1, speed=5, ppm=1, offset=1e-7)
    s.request, s.response = s.exact
    error = np.abs(state_of(solve(s, **options)) - s.state).max(axis=1)
    assert np.quantile(error, 0.9) < usual and error.max() < worst


@each_layout
@pytest.mark.parametrize(("speed_sigma", "sync_sigma"), [(0, 0), (2, 0), (0, 0.3)])
def test_the_bound_is_the_inverse_of_fishers_information(anchors, speed_sigma, sync_sigma):
    s, dims = scene(anchors, 1, seed=2), anchors.shape[1]
    s.sigma, steps = np.linspace(0.1, 0.5, 8), 1e-3 * np.eye(2 * dims + 2)
    slopes = [predicted(s.state[0] + h, s) - predicted(s.state[0] - h, s) for h in steps]
    jacobian = np.transpose(slopes) / 2e-3
    shared = sync_sigma**2 * np.kron([[1, -1], [-1, 1]], np.eye(8))
    information = jacobian.T @ np.linalg.solve(np.diag(np.tile(s.sigma, 2) ** 2) + shared, jacobian)
    if speed_sigma:
        information[dims:-2, dims:-2] += np.eye(dims) / speed_sigma**2
    found = bound(s, speed_sigma=speed_sigma, anchor_sync_sigma=sync_sigma)[0]
    assert found == pytest.approx(np.linalg.inv(information), rel=1e-4, abs=1e-7)


@each_layout
def test_the_estimate_is_the_minimum_that_scipy_finds_from_the_truth(anchors):
    s = scene(anchors, 20, seed=3, speed=2, sigma=0.03)
    found = solve(s)
    for i, measured in enumerate(np.hstack([s.request, s.response])):
        best = least_squares(
            lambda state, seen: predicted(state, s) - seen, s.state[i], "3-point", args=[measured],
            xtol=1e-14, ftol=1e-14, x_scale="jac",
        )  # fmt: skip
        gap = state_of(found)[i] - best.x
        assert gap @ np.linalg.solve(found.covariance[i], gap) < 0.02**2


def test_moving_and_turning_the_site_moves_and_turns_the_answer():
    s = scene(ROOM, 100, seed=4, speed=2, sigma=0.03)
    before = solve(s)
    turn, shift = Rotation.from_euler("zyx", [1, 0.4, -0.3]).as_matrix(), [4e5, 5e6, 300]
    s.anchors = ROOM @ turn.T + shift
    after = solve(s)
    assert after.position - shift == pytest.approx(before.position @ turn.T, abs=1e-3)
    assert after.offset_m == pytest.approx(before.offset_m, abs=1e-3)
    turned = turn @ before.covariance[:, :3, :3] @ turn.T
    assert after.covariance[:, :3, :3] == pytest.approx(turned, abs=1e-4)


@each_layout
def test_the_order_of_the_anchors_changes_nothing(anchors):
    s, order = scene(anchors, 100, seed=5, speed=2), [3, 7, 0, 5, 1, 6, 2, 4]
    before = state_of(solve(s))
    s.anchors, s.delay = anchors[order], s.delay[order]
    s.request, s.response = s.request[:, order], s.response[:, order]
    assert state_of(solve(s)) == pytest.approx(before, abs=1e-5)


@each_layout
def test_another_clock_changes_only_the_clock(anchors):
    s, offset, drift = scene(anchors, 100, seed=6, speed=2), 3e8, -3e4  # a second, and 100 ppm
    expected = state_of(solve(s))
    expected[:, -2:] += offset, drift
    s.request, s.response = s.request - offset, s.response + offset + drift * s.delay
    assert state_of(solve(s)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "roots",
    [
        (1, 2, 3, 4),
        (-2, -1, 1, 2),
        (1 + 2j, 1 - 2j, -3, 0.5),
        (1j, -1j, 2 + 3j, 2 - 3j),
        (1, 1, 2, 5),
    ],
)
def test_the_quartic_has_the_roots_that_it_was_made_from(roots):
    with np.errstate(all="ignore"):
        found = quartic_roots(*np.poly(roots)[1:].real)
    assert np.sort_complex(np.round(found, 5)) == pytest.approx(np.sort_complex(roots))


def test_two_conics_meet_in_the_four_points_that_both_were_laid_through():
    points = np.array([[-3, 0.5], [-1, -4], [2, 3], [5, -1.5]])
    x, y = points.T
    through = np.linalg.svd(np.column_stack([x * x, x * y, y * y, x, y, np.ones(4)]))[2][-2:]
    assert np.array(sorted(intersections(*map(tuple, through)))) == pytest.approx(points)
