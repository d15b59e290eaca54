"""The one rule that makes a robot's messages into readings, and when a remembered pose holds."""

import math

import pytest
from driving import link, on_topic

from cftwlas.records import NS_PER_S, Wheels
from cftwlas.robot.frames import Planar, Transform
from cftwlas.robot.hints import Hint
from cftwlas.robot.odometry import NO_POSE, Odometer, Odometry, Place, Spin
from cftwlas.settings import Settings

STEP_NS = NS_PER_S // 10


def on_a_circle(step):
    """At 1 m/s and 2 rad/s."""
    yaw = 0.2 * step
    return Planar(5 + math.sin(yaw) / 2, 3 - math.cos(yaw) / 2, math.remainder(yaw, math.tau))


def speeds(readings):
    return [pytest.approx(one[1:4], abs=1e-9) for one in Odometer(Settings()).run(readings)]


def test_an_arc_gives_its_speeds_exactly_past_half_a_turn_and_through_a_reset():
    poses = [on_a_circle(n) if n < 20 else on_a_circle(20).to(on_a_circle(n)) for n in range(30)]
    links = [link(n * STEP_NS, "/odom", "base_link", pose) for n, pose in enumerate(poses)]
    assert speeds(links) == [(1, 0, 2)] * 29


def test_a_twist_that_lags_moves_no_robot_that_has_stopped():
    lagging = [Wheels(n * STEP_NS, 1.0, 0.0, 0.0) for n in range(4)]
    poses = [Planar(), Planar(0.1), Planar(0.1), Planar(0.1)]
    readings = [one for pair in zip(lagging, poses) for one in on_topic(*pair)]
    assert speeds(readings)[1:] == [(1, 0, 0), (0, 0, 0), (0, 0, 0)]


def test_the_twist_of_another_child_is_moved_to_the_base():
    mount = link(0, "base_link", "lidar", Planar(0.5, 0, math.pi / 2), static=True)
    spinning = Odometry(Wheels(STEP_NS, 0.5, 0.0, 1.0), NO_POSE, "odom", "lidar")
    assert speeds([mount, spinning]) == [(0, 0, 1)]


def test_links_that_loop_or_hold_no_rotation_do_no_harm():
    broken = Transform(STEP_NS, "odom", "base_link", (1, 0, 0), (0, 0, 0, 0))
    loop = [link(0, "a", "base_link", Planar()), link(0, "base_link", "a", Planar())]
    assert speeds([broken, *loop]) == []


@pytest.mark.parametrize(
    ("roll", "variances", "rate"),
    [
        (math.pi, (0, 0, 0), -3),
        (math.pi / 2, (0, 1e-4, 1e6), 2),
        (0.02, (1e6, 1e6, 1e-4), 3),
        (0, (1e-4, 1e-4, 1e6), None),
        (0, (-1, 0, 0), None),
    ],
)
def test_a_gyro_is_read_about_the_bases_axis_unless_it_is_marked_as_unused(roll, variances, rate):
    turn = math.sin(roll / 2), 0, 0, math.cos(roll / 2)
    mount = Transform(0, "base_link", "imu", (0, 0, 0), turn, static=True)
    gyro = Odometer(Settings()).run([mount, Spin(0, "imu", (1, 2, 3), variances)])
    assert [one.rate for one in gyro] == ([pytest.approx(rate, abs=0.01)] if rate else [])


@pytest.mark.parametrize(
    ("saved", "now", "gap_s", "holds"),
    [
        ((4, 2, 1), (4.5, 2, 1), 3, True),
        ((4, 2, 1), (4, 2, 1), 86400, True),
        ((0, 0, 3), (0, 0, 0), 3, False),  # back at the dock facing the other way, and rebooted
        ((0, 0, 0), (0, 0, 0), 3, True),
        ((0, 0, 0), (0, 0, 0), 600, False),
        ((4, 2, 1), (4, 2, 1), -100, False),
    ],
)
def test_a_remembered_pose_holds_only_if_the_odometry_ran_on(saved, now, gap_s, holds):
    hint = Hint(Planar(7, 7, 0), 0.0, Place(0, Planar(*saved), on_tf=True))
    assert bool(hint.carried(Place(gap_s * NS_PER_S, Planar(*now), on_tf=True))) == holds
