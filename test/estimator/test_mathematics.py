"""Each Jacobian against finite differences, and each closed form against plain sampling."""

import numpy as np
import pytest
from scipy import integrate, stats

from cftwlas.estimator import error_model
from cftwlas.estimator.belief import Belief
from cftwlas.estimator.error_model import MEAN_EXCESS_M, Noise
from cftwlas.estimator.fits import Problem, predict
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import NO_ARM, RangeModel, lever_of, of_gyro
from cftwlas.estimator.mixture import RISK, protection_levels
from cftwlas.estimator.motion import AGILE, LEVEL, FreeMotion, WheelOdometry, turned
from cftwlas.estimator.nearby import nearby
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.snapshot import search
from cftwlas.estimator.states import BODY_SIZE, POINT_SIZE, States
from cftwlas.records import Anchor
from cftwlas.results import Faults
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
        state[None, :3], *np.zeros((2, 1), dtype=np.intp),
    )  # fmt: skip


def assert_measurement_has_its_slope(model, size):
    state = some_state(size)
    expected = -slope_of(lambda one: model(belief_at(one)).innovations[0], state)
    assert model(belief_at(state)).jacobian[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("faults", [Faults(), Faults(anchor="B", swap=("A", "C"))], ids=str)
@pytest.mark.parametrize(("size", "arm"), [(POINT_SIZE, NO_ARM), (BODY_SIZE, (0.4, -0.2, 0.5))])
def test_the_jacobian_of_ranges(size, arm, faults):
    layout = Layout([Anchor(name, *place) for name, place in zip(NAMES, PLACES)], Settings())
    states = States(size, [("1", name) for name in NAMES], layout, Noise())
    assert_measurement_has_its_slope(RangeModel(RANGES, arm, states, [faults]), states.size + 1)


def test_the_jacobian_of_the_gyro():
    assert_measurement_has_its_slope(lambda belief: of_gyro(belief, 0.3, np.ones(1)), BODY_SIZE)


def step_of(model, state, dt, arm=NO_ARM, kept=1.0):
    size = len(state)
    step = model.step(state[None], np.array([AGILE]), np.array([LEVEL]), dt)
    if size == POINT_SIZE:
        return step
    return turned(step, np.zeros((1, size, size)), lever_of(arm)[None], np.array([kept]), dt)


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (FreeMotion(0.8, 0.04, False), POINT_SIZE),
        (FreeMotion(0.8, 0.04, False), BODY_SIZE),
        (WheelOdometry(0.8, 0.1, -0.6, 0, 0), BODY_SIZE),
    ],
)
def test_the_jacobian_of_a_motion(model, size):
    state, more = some_state(size), (0.1, (0.4, -0.2, 0), 0.9)
    expected = slope_of(lambda one: step_of(model, one, *more).means[0], state)
    assert step_of(model, state, *more).jacobians[0] == pytest.approx(expected, abs=1e-7)


def test_a_turn_on_the_spot_swings_an_antenna_about_the_axis():
    state = np.zeros(BODY_SIZE)
    state[:2], state[6:8] = (0.4, 0), (1, 0)
    for _ in range(25):
        state = step_of(WheelOdometry(0, 0, 1.0, 0, 0), state, np.pi / 50, (0.4, 0, 0)).means[0]
    assert state[:5] == pytest.approx((0, 0.4, 0, -0.4, 0), abs=1e-9)


def test_wheels_drive_round_a_circle_and_back_to_the_start():
    state, places = np.zeros(BODY_SIZE), []
    state[6:8] = 0, 1
    for _ in range(100):
        state = step_of(WheelOdometry(2.0, 0, 1.0, 0, 0), state, 2 * np.pi / 100).means[0]
        places.append(state[:2])
    assert places[49] == pytest.approx((-4, 0), abs=1e-3)
    assert places[-1] == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize(("dims", "moving"), [(3, 0), (3, 3), (2, 2)])
def test_the_jacobian_of_a_single_cycle(dims, moving):
    problem = Problem(RANGES, dims, moving, np.full(4, 0.1), 10.0)
    state = some_state(dims + moving + 1)
    expected = slope_of(lambda one: predict(problem, one[None])[0][0], state)
    assert predict(problem, state[None])[1][0] == pytest.approx(expected, abs=1e-7)


def test_the_short_cut_of_a_cycle_gives_the_fit_and_the_odds_of_the_full_search():
    places = np.vstack((PLACES, PLACES[:, [1, 0, 2]] + (1, -1, 0.5)))
    names, truth = list("ABCDEFGH"), np.array([3.0, 2.0, 1.0])
    layout = Layout([Anchor(name, *place) for name, place in zip(names, places)], Settings())
    values = np.linalg.norm(places - truth, axis=1) + np.eye(8)[2] * 0.25
    zeros = np.zeros(8)
    ranges = Ranges("1", names, places, values, zeros + 0.01, zeros, zeros + 1, np.zeros((8, 0)))
    known = error_model.uninformed(layout.settings)._replace(faulty=dict.fromkeys(names, 0.0))
    quick, full = nearby(ranges, known, layout, truth), search(ranges, known, layout, truth)
    assert quick.means[quick.best] == pytest.approx(full.means[full.best], abs=0.01)
    assert quick.weights @ quick.left_out == pytest.approx(full.weights @ full.left_out, abs=0.03)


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
