"""A robot's own sensors, and what goes wrong with them."""

import math

import numpy as np
import pytest

from cftwlas.cli.main import main
from cftwlas.records import NS_PER_S
from cftwlas.simulation import simulate, topics

EXACT = dict.fromkeys(("scale_error", "turn_error", "gyro_bias"), 0)
EXACT |= dict.fromkeys(("speed_sigma", "turn_sigma", "gyro_sigma"), 1e-6) | {"rate": 10}


def robot(*faults, duration=20, **odometry):
    return simulate("robot", duration=duration, faults=faults, odometry={**EXACT, **odometry})


def test_the_robot_starts_at_rest_facing_back_and_loses_its_radio_for_five_seconds():
    run = simulate("robot")
    start = run.robot("1", NS_PER_S)
    assert (*start.position, *start.velocity) == pytest.approx((10, 8, 0, 0, 0, 0), abs=1e-9)
    assert abs(start.heading) == pytest.approx(math.pi)
    assert run.truth("1", 0).position == pytest.approx((9.7, 7.9, run.settings.height))
    pauses = np.diff([cycle[0].time_ns for cycle in run.cycles()]) / NS_PER_S
    assert sorted(pauses)[-2:] == pytest.approx([0.1, 5.1])


def test_the_files_hold_what_the_records_do(tmp_path):
    assert main(["simulate", "robot", "--out", str(tmp_path), "--duration", "3"]) == 0
    run = simulate("robot", duration=3)
    assert (tmp_path / "antennas.csv").read_text() == "tag,x,y,z\n1,0.3,0.1,0.6\n"
    odometry, imu = (
        np.genfromtxt(tmp_path / name, delimiter=",", names=True)
        for name in ("odometry.csv", "imu.csv")
    )
    assert odometry.dtype.names == ("time", "vx", "vy", "wz")
    assert len(odometry) == 150
    assert odometry.tolist() == [(w.time_ns / NS_PER_S, w.vx, w.vy, w.wz) for w in run.wheels()]
    assert imu[["time", "gz"]].tolist() == [(g.time_ns / NS_PER_S, g.rate) for g in run.gyro()]


def test_all_tags_on_the_robot_are_its_antennas_and_a_bare_tag_has_no_sensors():
    assert simulate("two_tags").antennas == {"1": (0.5, 0, 1), "2": (-0.5, 0, 1)}
    assert not [*simulate("ranges").wheels(), *simulate("ranges").gyro()]


def test_a_parked_robot_brakes_stands_and_drives_on_along_its_path():
    stops = [{"kind": "parked", "start": start, "end": end} for start, end in ((12, 15), (16, 18))]
    run, unstopped = robot(*stops), robot()
    assert run.robot("1", 12 * NS_PER_S)[:2] == pytest.approx(
        np.array([run.robot("1", 18 * NS_PER_S).position, (0, 0, 0)])
    )
    lost_ns = round((6 + 0.7 / 0.8) * NS_PER_S)  # the stop, and half of braking and of starting
    later = run.robot("1", 30 * NS_PER_S + lost_ns).position
    assert later == pytest.approx(unstopped.robot("1", 30 * NS_PER_S).position)
    for time_ns in range(10 * NS_PER_S + 17, 21 * NS_PER_S, 130_000_000):  # it stops in a turn
        before, now, after = (run.robot("1", time_ns + step) for step in (-(10**4), 0, 10**4))
        slopes = np.subtract(after[:2], before[:2]) / 2e-5
        assert slopes == pytest.approx(np.array([now.velocity, now.acceleration]), abs=1e-3)
        turn = math.remainder(after.heading - before.heading, math.tau) / 2e-5
        assert turn == pytest.approx(now.turn_rate, abs=1e-3)


def test_skid_steering_overstates_a_turn_and_an_imu_upside_down_reverses_it():
    run = robot(duration=16, turn_scale_error=0.4, upside_down=True)  # one left turn
    assert sum(w.wz for w in run.wheels()) / 10 == pytest.approx(1.4 * math.pi / 2, abs=1e-3)
    assert sum(g.rate for g in run.gyro()) / 10 == pytest.approx(-math.pi / 2, abs=1e-3)
    assert next(run.readings()).specific_force[2] == pytest.approx(-9.8, abs=0.3)


def test_wheels_that_slip_report_a_motion_that_the_gyro_does_not():
    run = robot({"kind": "slip", "start": 1, "end": 3, "speed": 0.5, "turn_rate": -0.2}, duration=5)
    way, _, turn = np.sum([wheels[1:4] for wheels in run.wheels()], axis=0) / 10
    assert (way, turn) == pytest.approx((5 * 0.7 + 1, -0.4), abs=1e-4)
    assert max(abs(gyro.rate) for gyro in run.gyro()) < 1e-5


def test_a_reset_zeroes_the_pose_and_leaves_the_speeds():
    run = robot({"kind": "wheels_reset", "start": 2.95}, duration=5)
    ways = [reading.position[0] for reading in run.readings()]
    assert ways == pytest.approx(0.07 * np.r_[1:30, 1:22], abs=1e-4)
    assert list(run.wheels()) == list(robot(duration=5).wheels())


def test_sensors_stop_and_come_late_each_by_itself():
    run = robot(
        {"kind": "wheels_lost", "start": 0.25, "end": 0.45},
        {"kind": "imu_lost", "start": 0.35},
        {"kind": "wheels_late", "start": 0.45, "end": 0.55, "delay": 0.2},
        duration=0.85,
    )
    events = list(topics.events(run, topics.Frames(), False))
    tenths = {
        topic: [
            (event.content["header"]["stamp"] % 10**9 // 10**8, event.time_ns // 10**8)
            for event in events
            if event.topic == topic
        ]
        for topic in (topics.WHEELS, topics.IMU)
    }
    assert tenths[topics.WHEELS] == [(1, 1), (2, 2), (5, 7), (6, 7), (7, 7), (8, 8)]
    assert tenths[topics.IMU] == [(1, 1), (2, 2), (3, 3)]


def test_sensors_may_leave_their_variances_at_zero():
    assert next(robot(gyro_sigma=0.01).gyro()).sigma == 0.01
    run = robot(duration=0.1, variances=False)
    assert (*next(run.wheels())[4:], next(run.gyro()).sigma) == (0, 0, 0, 0)
    (wheels,) = (e for e in topics.events(run, topics.Frames(), False) if e.topic == topics.WHEELS)
    assert not any(wheels.content["twist"]["covariance"] + wheels.content["pose"]["covariance"])


def test_a_steered_robot_obeys_through_an_outage_and_stops_without_commands():
    faults = [{"kind": kind, "start": 0.5, "end": 2.5} for kind in ("lost", "wheels_lost")]
    run = simulate("robot", duration=3, faults=faults)
    robot, last = run.world.steer(), {}
    for time_ns, topic, content in topics.events(run, topics.Frames(), True, idle=True):
        if 1e9 <= time_ns <= 1.5e9:
            robot.command(time_ns / 1e9, (1.0, 0.0, 0.0))
        if content and time_ns >= 2.5e9:
            last.setdefault(topic, content)
    assert run.robot("1", 3 * 10**9).position == pytest.approx((9, 8, 0), abs=0.03)
    assert last[topics.WHEELS]["pose"]["pose"]["position"]["x"] == pytest.approx(1, abs=0.08)
    distance = math.dist(run.truth("1", 3 * 10**9).position, run.anchors[0][1:4])
    assert last[""][0].range == pytest.approx(distance, abs=0.3)
