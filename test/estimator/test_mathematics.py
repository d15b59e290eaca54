"""Each Jacobian against finite differences, and each closed form against plain sampling."""

import numpy as np
import pytest
from scipy import integrate, stats

from cftwlas.estimator import error_model
from cftwlas.estimator.belief import Belief
from cftwlas.estimator.error_model import MEAN_EXCESS_M
from cftwlas.estimator.fits import Problem, predict
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import LONE_TAG, Antenna, of_gyro, of_ranges
from cftwlas.estimator.mixture import RISK, protection_levels
from cftwlas.estimator.motion import ConstantVelocity, WheelOdometry
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import BODY_SIZE, POINT_SIZE, States
from cftwlas.records import Anchor
from cftwlas.settings import Settings

PLACES = np.array([(0, 0, 2.7), (9, 0, 0.4), (9, 7, 2.7), (0, 7, 0.4)])
NAMES = ["A", "B", "C", "D"]
RANGES = Ranges(
    "1", NAMES, PLACES, np.full(4, 5.0), np.full(4, 0.01), np.array([0, 0.02, 0.05, 0.1]),
    np.ones(4), np.array([[0.1], [0.2], [0.3], [0.4]]),
)  # fmt: skip


def slope_of(function, state, step=1e-6):
    nudges = np.eye(len(state)) * step
    return np.array([function(state + one) - function(state - one) for one in nudges]).T / (
        2 * step
    )


def some_state(size):
    state = np.random.default_rng(1).normal(0, 0.5, size)
    state[:3] += 3, 2, 1
    return state


def belief_at(state):
    size = len(state)
    return Belief(
        np.ones(1), state[None], np.zeros((1, size, size)), np.zeros((1, size)),
        np.zeros(1, dtype=np.intp), state[None, :3],
    )  # fmt: skip


def assert_measurement_has_its_slope(model, size):
    state = some_state(size)
    expected = -slope_of(lambda one: model(belief_at(one)).innovations[0], state)
    assert model(belief_at(state)).jacobian[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "antenna",
    [LONE_TAG, Antenna(BODY_SIZE, np.array([0.4, -0.2, 0.5]))],
    ids=["lone", "body"],
)
def test_the_jacobian_of_ranges(antenna):
    layout = Layout([Anchor(name, *place) for name, place in zip(NAMES, PLACES)], Settings())
    links = [("1", name) for name in NAMES]
    states = States(antenna.motion_size, links, layout)
    columns = states.columns_of(links)
    assert_measurement_has_its_slope(
        lambda belief: of_ranges(belief, RANGES, antenna, columns), states.size + 1
    )


def test_the_jacobian_of_the_gyro():
    assert_measurement_has_its_slope(lambda belief: of_gyro(belief, 0.3, 1.0), BODY_SIZE)


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (ConstantVelocity((1, 1, 1), 1, 3), POINT_SIZE),
        (ConstantVelocity((1, 1, 1), 1, 3), BODY_SIZE),
        (WheelOdometry(0.8, 0.1, -0.6, 0, 0, 0), BODY_SIZE),
    ],
)
def test_the_jacobian_of_a_motion(model, size):
    state, still = some_state(size), np.zeros((1, size, size))
    expected = slope_of(lambda one: model.step(one[None], still, 0.1).means[0], state)
    jacobian = model.step(state[None], still, 0.1).jacobian
    assert jacobian.reshape(size, size) == pytest.approx(expected, abs=1e-7)


def test_wheels_drive_round_a_circle_and_back_to_the_start():
    state, still = np.zeros((1, BODY_SIZE)), np.zeros((1, BODY_SIZE, BODY_SIZE))
    state[0, 6:8], places = (0, 1), []
    for _ in range(100):
        state = WheelOdometry(2.0, 0, 1.0, 0, 0, 0).step(state, still, 2 * np.pi / 100).means
        places.append(state[0, :2])
    assert places[49] == pytest.approx((-4, 0), abs=1e-3)
    assert places[-1] == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize(("dims", "moving"), [(3, 0), (3, 3), (2, 2)])
def test_the_jacobian_of_a_single_cycle(dims, moving):
    problem = Problem(RANGES, dims, moving, np.full(4, 0.1), 10.0)
    state = some_state(dims + moving + 1)
    expected = slope_of(lambda one: predict(problem, one[None])[0][0], state)
    assert predict(problem, state[None])[1][0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("residual", [-0.3, 0.0, 0.15, 1.5])
def test_a_new_excess_has_the_density_and_the_moments_of_its_integral(residual):
    def moment(power):
        def weighed(excess):
            prior = stats.expon.pdf(excess, scale=MEAN_EXCESS_M)
            return excess**power * prior * stats.norm.pdf(residual - excess, scale=0.1)

        return integrate.quad(weighed, 0, 3, points=[max(residual, 0.01)])[0]

    total, first, second = map(moment, range(3))
    given = np.array([residual]), np.array([0.01])
    assert np.exp(error_model.log_blocked(*given)) == pytest.approx(total, rel=1e-6)
    mean, variance = error_model.new_excess(*given)
    assert mean == pytest.approx(first / total, rel=1e-6)
    assert variance == pytest.approx(second / total - (first / total) ** 2, rel=1e-5)


def test_a_protection_level_is_passed_once_in_a_thousand_draws_or_a_little_less():
    weights, sigmas = np.array([0.97, 0.028, 0.002]), np.array([0.1, 0.2, 0.1])
    offsets = np.array([(0, 0, 0), (0.2, 0, 0.1), (0, 1.0, -2.0)])
    level, level_z = protection_levels(weights, offsets, sigmas[:, None, None] ** 2 * np.eye(3))
    dice = np.random.default_rng(2)
    which = dice.choice(3, 500_000, p=weights)
    errors = offsets[which] + sigmas[which, None] * dice.normal(size=(len(which), 3))
    assert RISK / 10 < np.mean(np.hypot(errors[:, 0], errors[:, 1]) > level) <= RISK
    assert RISK / 20 < np.mean(np.abs(errors[:, 2]) > level_z) <= RISK
