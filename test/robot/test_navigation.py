"""`map -> odom` and `lost` against the truth. The robot starts at (10, 8), facing -x."""

import math
from collections import deque

import numpy as np
import pytest
from driving import START_NS, Driving, is_right, link, on_topic, worst
from pace import slow

from cftwlas.records import NS_PER_S
from cftwlas.robot.frames import Planar
from cftwlas.robot.hints import Hint
from cftwlas.robot.odometry import Odometry
from cftwlas.robot.present import Present
from cftwlas.simulation import simulate

START = Planar(10, 8, math.pi)
DOCKED = {"initial_pose": START}
LIDAR = Planar(0.4, 0.15, 1.0)


def parked(start=0, end=1e6):
    return {"kind": "parked", "start": start, "end": end}


def drifting_topic_beside_an_ekf(wheels, pose):
    drift = (wheels.time_ns - START_NS) / NS_PER_S * 0.05
    return [
        *on_topic(wheels, Planar(drift, 0, drift).then(pose)),
        link(wheels.time_ns, "odom", "base_link", pose),
    ]


def only_a_twist_beside_static_links(wheels, pose):
    return [
        *on_topic(wheels, Planar()),
        link(0, "footprint", "base_link", LIDAR.inverse(), static=True),
        link(wheels.time_ns, "odom", "footprint", pose.then(LIDAR)),
    ]


def averaged_twist(wheels, pose, window=deque(maxlen=25)):  # noqa: B006
    window.append(wheels[1:4])
    vx, vy, wz = np.mean(window, axis=0).tolist()
    return on_topic(wheels._replace(vx=vx, vy=vy, wz=wz), pose)


def empty_twist(wheels, pose):
    return on_topic(wheels._replace(vx=0.0, vy=0.0, wz=0.0), pose)


def twist_along_the_worlds_axes(wheels, pose):
    vx, vy, _ = Planar(yaw=pose.yaw).then(Planar(wheels.vx, wheels.vy))
    return on_topic(wheels._replace(vx=vx, vy=vy), pose)


def of_another_child(wheels, pose):
    mount = link(0, "base_link", "lidar", LIDAR, static=True)
    return [mount, Odometry(wheels, pose.then(LIDAR), "odom", "lidar")]


@pytest.mark.parametrize(
    "kind",
    [
        drifting_topic_beside_an_ekf,
        only_a_twist_beside_static_links,
        averaged_twist,
        slow(empty_twist),
        slow(twist_along_the_worlds_axes),
        of_another_child,
    ],
)
def test_any_robots_odometry_is_completed_through_a_corner(kind):
    driving = Driving(odometry_as=kind, faults=[parked(end=1)])
    driving.until(5)
    moments = driving.until(15)
    assert all(map(is_right, moments))


@pytest.mark.parametrize(("seed", "seconds"), [(1, 20), slow(2, 120)])
def test_people_who_pass_two_anchors_at_a_time_never_make_it_lost(seed, seconds):
    faults = [{"kind": "blocked", "count": 2, "from_start": True, "start": 3}]
    driving = Driving(seed=seed, faults=faults, odometry={"rate": 20})
    driving.until(3)
    assert all(map(is_right, driving.until(seconds)))


def test_odometry_with_only_a_twist_and_no_transform_is_named_and_leaves_it_lost():
    driving = Driving(odometry_as=lambda wheels, _: on_topic(wheels, Planar()))
    assert all(moment.lost for moment in driving.until(5))
    assert "only a twist" in driving.navigator.problems(driving.now_ns)[0].text


def test_odometry_on_another_clock_is_named_and_leaves_it_lost():
    driving = Driving(DOCKED, faults=[{"kind": "wheels_clock", "offset": 3.3}])
    assert all(moment.lost for moment in driving.until(5))
    assert "+3.3 s" in driving.navigator.problems(driving.now_ns)[0].text


def test_a_hint_that_agrees_clears_lost_at_rest_and_one_that_does_not_is_dropped():
    driving = Driving(faults=[parked()])
    driving.navigator.hint(Hint(Planar()))
    assert all(moment.lost for moment in driving.until(2))
    assert "is dropped: it puts the antenna 12.3 m from" in driving.notices[-1].text
    driving.navigator.hint(Hint(Planar(10.5, 7.6, math.pi)))  # a hasty click
    assert is_right(driving.until(2.3)[-1])


def test_the_origin_that_nav2_sends_leaves_the_initial_pose_standing():
    driving = Driving(DOCKED, faults=[parked()])
    driving.navigator.hint(Hint(Planar()))
    assert all(map(is_right, driving.until(3)[5:]))


def test_a_new_hint_replaces_the_last():
    driving = Driving(faults=[parked()])
    driving.navigator.hint(Hint(START._replace(yaw=math.pi - 1)))
    assert driving.until(1)[-1].yaw_error > 50
    driving.navigator.hint(Hint(START))
    assert driving.until(1.3)[-1].yaw_error < 2


@pytest.mark.parametrize("arm", [0.0, 0.3])
@pytest.mark.parametrize("wrong_by", [slow(30), slow(-60), 90, slow(-135), 180])
def test_driving_overrules_a_wrong_heading_before_it_is_half_a_metre_off(arm, wrong_by):
    tags = [
        {"waypoints": [[10, 8, 0], [2, 8, 0], [14, 8, 0]], "offset": [arm, 0, 0.6], "speed": 0.7}
    ]
    driving = Driving(tags=tags, faults=[parked(end=1)])
    driving.navigator.hint(Hint(driving.truth.then(Planar(yaw=math.radians(wrong_by)))))
    moments = driving.until(7)
    assert worst(moments) < 0.5 and is_right(moments[-1])


@pytest.mark.parametrize("arm", [0.15, slow(0.3)])
def test_a_turn_on_the_spot_finds_the_heading(arm):
    tags = [{"position": [6, 4, 0], "heading": 1.0, "offset": [arm, 0, 0.6]}]
    run = simulate("robot", faults=[], tags=tags)
    robot = run.world.steer()
    for tenth in range(10, 73):  # once round, in six seconds
        robot.command(tenth / 10, (0, 0, 1.0))
    assert is_right(Driving(run=run).until(10)[-1])


def test_a_hint_does_not_overrule_a_heading_that_was_measured():
    driving = Driving()
    driving.until(4)
    driving.navigator.hint(Hint(driving.truth._replace(yaw=math.pi - 1)))
    assert all(map(is_right, driving.until(5)))
    driving.navigator.forget()
    assert driving.until(5.1)[-1].lost


def test_parked_it_keeps_its_heading_through_new_anchors():
    driving = Driving(faults=[parked(4)])
    driving.until(5)
    driving.localizer.configure(
        driving.settings, [a._replace(bias=0.01) for a in driving.run.anchors]
    )
    driving.navigator.locate(driving.now_ns)
    assert is_right(driving.until(5.3)[-1])


@pytest.mark.parametrize("silent", [["lost"], ["lost", "wheels_lost", "imu_lost"], ["wheels_lost"]])
def test_parked_it_is_lost_in_a_long_silence_and_found_again_at_once(silent):
    faults = [parked(4), *({"kind": kind, "start": 5, "end": 30} for kind in silent)]
    driving = Driving(faults=faults, radio={"rate": 5}, odometry={"rate": 10})
    assert is_right(driving.until(5)[-1])
    driving.until(15.3)
    assert all(moment.lost for moment in driving.until(29.9))
    assert is_right(driving.until(30.6)[-1])


def test_parked_on_a_starved_board_it_keeps_what_it_was_told():
    stalls = [(1, 1.7), (1.8, 2.6), (2.9, 4.5), (4.6, 5.2)]
    kinds = [{"kind": "wheels_lost"}, {"kind": "imu_lost"}]
    faults = [{**kind, "start": start, "end": end} for kind in kinds for start, end in stalls]
    faults += [{"kind": "wheels_late", "delay": 0.8, "start": 6, "end": 7}, parked()]
    driving = Driving(DOCKED, faults=faults)
    assert worst(driving.until(8.5)) < 0.15
    assert all(map(is_right, driving.until(12)))


def test_a_restart_resumes_where_the_odometry_ran_on():
    driving = Driving(faults=[parked(6)])
    driving.until(4)
    remembered = driving.navigator.remembered
    driving.until(7)
    driving.restart(remembered)
    assert is_right(driving.until(7.4)[-1])


@pytest.mark.parametrize("fault", [{"kind": "wheels_reset"}, {"kind": "carried", "by": [0, -2, 0]}])
def test_a_restart_is_lost_after_a_reset_of_the_odometry_or_in_another_place(fault):
    driving = Driving(faults=[parked(4), {**fault, "start": 6}])
    driving.until(5)
    remembered = driving.navigator.remembered
    driving.until(7)
    driving.restart(remembered)
    assert all(moment.lost for moment in driving.until(9))


@pytest.mark.parametrize("misdated", ["ranges", "odometry"])
def test_one_stamp_from_the_future_moves_neither_the_present_nor_the_robot(misdated):
    def late(record, kind):
        due = kind == misdated and 0 <= record.time_ns - START_NS - 5 * NS_PER_S < span[kind]
        return record._replace(time_ns=record.time_ns + 60 * NS_PER_S * due)

    span = {"ranges": NS_PER_S // 10, "odometry": NS_PER_S // 50}
    driving = Driving(
        odometry_as=lambda wheels, pose: on_topic(late(wheels, "odometry"), pose),
        alter=lambda cycle: [late(answer, "ranges") for answer in cycle],
    )
    driving.until(4.5)
    for tenth in range(46, 65):
        assert is_right(driving.until(tenth / 10)[-1])
        assert driving.navigator.present.now_ns(driving.now_ns) == driving.now_ns


@pytest.mark.parametrize(
    ("simulated", "stamp", "present"),
    [
        (False, 99.9, 104),  # a driver's latency
        (False, 50, 54),  # another clock
        (False, 103, 107),
        (True, 103, 104),  # /clock was behind, and has caught up
        (True, 5000, 5004),
    ],
)
def test_the_present_four_seconds_after_two_ranges_that_came_at_100(simulated, stamp, present):
    clock = Present(simulated)
    for _ in range(2):
        clock.hear("ranges", round(stamp * NS_PER_S), 100 * NS_PER_S)
    assert clock.now_ns(104 * NS_PER_S) == present * NS_PER_S
