"""The antenna's offset and the heading, against geometry and Monte Carlo."""

import math

import numpy as np
import pytest

from cftwlas.errors import InputError
from cftwlas.results import UNKNOWN_VARIANCE, Heading, Motion
from cftwlas.robot.lever_arms import LeverArms, fitted
from cftwlas.robot.poses import Attitude, pose_of, twist_of
from cftwlas.settings import Settings

SECOND = 10**9
X_Y_YAW = np.ix_([0, 1, 5], [0, 1, 5])


def motion(position, velocity=(0, 0, 0), sigma=0.02, has_z=True):
    covariance = np.diag(np.concatenate([np.broadcast_to(sigma, 3), [0.01] * 3]) ** 2)
    return Motion(tuple(map(float, position)), tuple(velocity), covariance, has_z, True)


def lent(yaw, variance, rate=0.0, rate_variance=1e-4, pitch=0.0):
    return Attitude(Heading(yaw, variance, rate, rate_variance), False, pitch=pitch)


def turned(vector, yaw):
    x, y, z = vector
    return np.array(
        [x * math.cos(yaw) - y * math.sin(yaw), x * math.sin(yaw) + y * math.cos(yaw), z]
    )


def two_tags(first=(0.5, 0, 1), second=(-0.5, 0, 1)):
    return Settings(
        tag_id="a", antenna_offset=first, second_tag_id="b", second_antenna_offset=second
    )


@pytest.mark.parametrize("yaw", [0.0, 1.0, -2.5, math.pi])
def test_two_tags_give_the_pose_of_the_base(yaw):
    base, first, second = np.array([7.0, -3.0, 0.0]), (0.4, 0.3, 1.0), (-0.5, -0.2, 0.6)
    mount = LeverArms(two_tags(first, second))
    mount.hear("b", SECOND, motion(base + turned(second, yaw)))
    pose = mount.pose("a", SECOND, motion(base + turned(first, yaw)))
    assert pose.position == pytest.approx(base, abs=1e-3)
    assert math.remainder(pose.yaw - yaw, math.tau) == pytest.approx(0, abs=1e-4)
    assert pose.covariance[5, 5] == pytest.approx(2 * 0.02**2 / (0.9**2 + 0.5**2), rel=0.05)


@pytest.mark.parametrize(
    ("first", "second", "sigma"),
    [
        ((0.5, 0, 0), (-0.5, 0, 0), (0.07, 0.07, 0.1)),
        ((1.0, 0, 0), (0.4, 0, 0), (0.05, 0.05, 0.1)),
        ((0.3, 0.4, 0), (0.3, -0.4, 0), (0.02, 0.15, 0.1)),
    ],
)
def test_the_covariance_of_position_and_heading_holds(first, second, sigma):
    random, mount, squares, yaw_squares = (
        np.random.default_rng(1),
        LeverArms(two_tags(first, second)),
        [],
        [],
    )
    for yaw in random.uniform(-math.pi, math.pi, 600):
        mount.hear("b", 0, motion(turned(second, yaw) + random.normal(0, sigma), sigma=sigma))
        pose = mount.pose("a", 0, motion(turned(first, yaw) + random.normal(0, sigma), sigma=sigma))
        assert np.linalg.eigvalsh(pose.covariance).min() > 0
        if pose.covariance[5, 5] < UNKNOWN_VARIANCE:
            error = np.array([*pose.position[:2], math.remainder(pose.yaw - yaw, math.tau)])
            squares.append(error @ np.linalg.solve(pose.covariance[X_Y_YAW], error))
            yaw_squares.append(error[2] ** 2 / pose.covariance[5, 5])
    assert len(squares) >= 594
    assert 1.8 < np.mean(squares) < 3.4  # three degrees of freedom, and never overconfident
    assert 0.8 < np.mean(yaw_squares) < 1.2


def test_any_number_of_tags_give_it_and_one_may_be_silent():
    antennas = {"a": (0.5, 0.3, 1.0), "b": (-0.5, 0.3, 0.5), "c": (-0.5, -0.3, 1.0), "d": (0, 0, 2)}
    mount = LeverArms(Settings(), antennas)
    for tag in "bc":
        mount.hear(tag, 0, motion(turned(antennas[tag], 2.0)))
    pose = mount.pose("a", 0, motion(turned(antennas["a"], 2.0)))
    assert (*pose.position, pose.yaw) == pytest.approx((0, 0, 0, 2.0), abs=1e-3)


def test_a_heading_that_could_as_well_be_reversed_says_so():
    sigma = (0.8, 0.02, 0.1)  # far outside a cluster of anchors
    places = {(0, 0, 0): (0, 0, 0), (1, 0, 0): (1.6, 0, 0)}
    pose = fitted([(arm, motion(place, sigma=sigma)) for arm, place in places.items()])
    reversed_share = 1 / (1 + math.exp((2.6**2 - 0.6**2) / (4 * 0.8**2)))
    assert pose.covariance[5, 5] == pytest.approx(reversed_share * math.pi**2, rel=0.05)


def test_tags_measured_at_different_times_are_brought_to_one():
    mount = LeverArms(two_tags((0, 0.5, 0), (0, -0.5, 0)))
    for tenth in range(-9, 1):
        mount.hear("b", tenth * SECOND // 10, motion((0.2 * tenth, -0.5, 0)))
    pose = mount.pose("a", SECOND // 10, motion((0.2, 0.5, 0)))
    assert (*pose.position, pose.yaw) == pytest.approx((0.2, 0, 0, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("second_ns", "second_x", "sigma", "cause"),
    [(-2 * SECOND, -1, 0.02, "silent"), (0, -4, 0.02, "misfit"), (0, -1, 2.0, "vague")],
)
def test_a_second_tag_that_does_not_help_gives_no_heading_and_a_cause(
    second_ns, second_x, sigma, cause
):
    mount = LeverArms(two_tags())
    mount.hear("b", second_ns, motion((second_x, 0, 1), sigma=sigma))
    poses = [mount.pose("a", 0, motion((0, 0, 1), sigma=sigma)) for _ in range(20)]
    assert (poses[-1].yaw, poses[-1].covariance[5, 5]) == (0, UNKNOWN_VARIANCE)
    assert [notice.key for notice in mount.problems()] == [f"heading_{cause}"]


def test_a_robot_that_turns_on_the_spot_has_a_yaw_rate_and_no_speed():
    attitude = Attitude(Heading(math.pi / 2, 1e-4, 0.8, 1e-4), measured=True)
    twist = twist_of(motion((0, 0.5, 1), (-0.4, 0, 0)), (0.5, 0, 1), attitude)
    assert (*twist.velocity, twist.yaw_rate) == pytest.approx((0, 0, 0, 0.8), abs=1e-6)


def test_a_borrowed_heading_turns_offset_and_velocity_but_is_not_given_out():
    mount = LeverArms(Settings(antenna_offset=(0.5, 0, 1)))
    mount.borrow(0, lent(math.pi / 2, 1e-6))
    pose, twist = mount.odometry("a", 0, motion((3, 4.5, 1), (0, 1, 0)))
    assert pose.position == pytest.approx((3, 4, 0), abs=1e-4)
    assert twist.in_base_frame
    assert twist.velocity == pytest.approx((1, 0, 0))
    assert (pose.yaw, twist.yaw_rate) == (0, 0)
    assert pose.covariance[5, 5] == twist.covariance[5, 5] == UNKNOWN_VARIANCE


def test_a_mast_leans_with_the_robot():
    pose = pose_of(motion((math.sin(0.2), 0, math.cos(0.2))), (0, 0, 1), lent(0, 1e-6, pitch=0.2))
    assert pose.position == pytest.approx((0, 0, 0), abs=1e-6)


@pytest.mark.parametrize("sigma", [0.05, 0.5, 1.5, math.sqrt(10)])
def test_a_borrowed_heading_of_any_quality_turns_the_whole_arm_and_the_covariance_covers_it(sigma):
    pose = pose_of(motion((0, 0, 0)), (1, 0, 0), lent(0, sigma**2))
    assert pose.position == (-1, 0, 0)  # or a parked robot would slide as the variance grows
    yaws = np.random.default_rng(2).normal(0, sigma, 20000)
    errors = np.array(pose.position[:2]) + np.column_stack([np.cos(yaws), np.sin(yaws)])
    ratio = np.diag(pose.covariance)[:2] / (np.mean(errors**2, axis=0) + 0.02**2)
    assert np.all((ratio > 0.95) & (ratio < 1.05))


def test_without_a_heading_the_covariance_grows_by_the_offset():
    pose = LeverArms(Settings(antenna_offset=(0.3, 0.4, 1))).pose("a", 0, motion((3, 4, 1)))
    assert pose.position == pytest.approx((3, 4, 0))
    assert pose.covariance[:3, :3] == pytest.approx(np.diag([0.25, 0.25, 0]) + 0.02**2 * np.eye(3))


def test_a_flat_site_keeps_z_at_zero():
    assert pose_of(motion((3, 4, 0), has_z=False), (0, 0, 1), None).position[2] == 0


def test_a_borrowed_heading_is_turned_on_to_the_time_asked_and_then_expires():
    mount = LeverArms(Settings(antenna_offset=(1, 0, 0)))
    for tenth in range(5):
        mount.borrow(tenth * SECOND // 10, lent(0.1 * tenth, 1e-4, 1.0, 1e-2))
    for seconds in (0.125, 1.0):
        pose = mount.pose("a", int(seconds * SECOND), motion(turned((1, 0, 0), seconds)))
        assert pose.position == pytest.approx((0, 0, 0), abs=1e-9)
    assert np.trace(pose.covariance[:2, :2]) > 1e-2 * 0.6**2
    assert mount.pose("a", 2 * SECOND, motion((3, 4, 0))).position == (3, 4, 0)


def test_headings_from_before_a_jump_back_in_time_are_forgotten():
    mount = LeverArms(Settings(antenna_offset=(1, 0, 0)))
    mount.borrow(10 * SECOND, lent(1, 1e-4))
    mount.borrow(0, lent(2, 1e-4))
    assert mount.pose("a", 10 * SECOND, motion((3, 4, 0))).position == (3, 4, 0)


@pytest.mark.parametrize("bad", [lent(math.nan, 1), lent(0, -1), lent(0, 1, math.inf)])
def test_a_senseless_heading_is_refused(bad):
    mount = LeverArms(Settings(antenna_offset=(1, 0, 0)))
    assert not mount.borrow(0, bad)
    assert mount.pose("a", 0, motion((3, 4, 0))).position == (3, 4, 0)


def test_a_followed_tag_that_is_not_among_the_antennas_is_refused():
    with pytest.raises(InputError, match="'7' is not in"):
        LeverArms(Settings(tag_id="7"), {"8": (0, 0, 0)})


def test_two_antennas_in_one_place_are_refused():
    with pytest.raises(InputError, match="second_antenna_offset"):
        LeverArms(two_tags((0, 0, 1), (0, 0, 2)))
