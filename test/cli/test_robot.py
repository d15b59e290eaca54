"""The commands on a robot: wheels, a gyro, several tags, and a truth that is the base's."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np
import pytest

from cftwlas.cli.main import main
from cftwlas.files.anchors import read_anchors, write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.merging import merged
from cftwlas.files.output import write_csv
from cftwlas.files.sensors import read_gyro, read_wheels
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor, Gyro, Range, Wheels
from cftwlas.simulation.export import write_site

PLACES = [(0, 0), (6, -1), (12, 0), (12, 9), (6, 10), (0, 9)]
ANCHORS = [Anchor(f"A{i}", x, y) for i, (x, y) in enumerate(PLACES)]
ARMS = {"front": 0.4 + 0.1j, "rear": -0.4 + 0j}
OFFSET = "--antenna-offset", 0.4, 0.1, 0
TIMES = np.arange(1001) / 50
SPEEDS = 0.8 + 0.3 * np.sin(0.9 * TIMES)
RATES = 0.3 + 0.15 * np.sin(0.5 * TIMES)
YAWS = 2.5 + np.cumsum(RATES) / 50
BASE = 7.5 + 6.5j + np.cumsum(SPEEDS * np.exp(1j * (YAWS - RATES / 100))) / 50


def antenna(tag="front"):
    return BASE + ARMS[tag] * np.exp(1j * YAWS)


def write_ranges(*tags, silent=(0, 0), bias=0.0):
    noise, paths = np.random.default_rng(1), {tag: antenna(tag) for tag in tags}
    rows = (
        Range(
            i * 20_000_000,
            tag,
            i,
            a.id,
            abs(path[i] - complex(a.x, a.y)) + noise.normal(bias, 0.03),
        )
        for i in range(0, len(TIMES), 10)
        for tag, path in paths.items()
        for a in (ANCHORS[:1] if silent[0] < TIMES[i] < silent[1] else ANCHORS)
    )
    write_log("log.csv", rows)


def write_path(name, path, every=1):
    write_csv(
        name,
        ("time", *"xyz", "yaw"),
        list(zip(TIMES, path.real, path.imag, 0 * TIMES, YAWS))[::every],
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_anchors("anchors.csv", ANCHORS)
    write_ranges("front")
    write_csv("wheels.csv", ("time", "vx", "vy", "wz"), zip(TIMES, SPEEDS, 0 * TIMES, RATES))
    write_csv("imu.csv", ("time", "gz"), zip(TIMES, RATES))
    write_csv("antennas.csv", ("tag", *"xyz"), ((t, a.real, a.imag, 0) for t, a in ARMS.items()))
    write_path("amcl.csv", BASE, every=35)
    write_path("mocap.csv", antenna())

    def run(command, *flags, code=0):
        assert main([command, "log.csv", "--anchors", "anchors.csv", *map(str, flags)]) == code
        return capsys.readouterr()

    return run


def errors(out, tag="front", since=8.0):
    """The largest of the position, m, and of the yaw, rad."""
    rows = [row for row in csv.DictReader(io.StringIO(out)) if row["tag"] == tag]
    time, x, y, yaw = np.array(
        [
            [float(row[n]) for n in ("time", "x", "y", "yaw")]
            for row in rows
            if float(row["time"]) >= since
        ]
    ).T
    at = np.round(time * 50).astype(int)
    turns = np.angle(np.exp(1j * (yaw - YAWS[at])))
    return np.abs(x + 1j * y - antenna(tag)[at]).max(), np.abs(turns).max()


def rmse(err):
    return float(re.search(r"2D RMSE +([\d.]+)", err)[1])


@pytest.mark.parametrize("flags", [[], ["--imu", "imu.csv", "--smooth"]])
def test_wheels_give_a_heading_and_carry_the_track_past_silent_anchors(run, flags):
    write_ranges("front", silent=(12, 17))
    position, yaw = errors(run("solve", "--odometry", "wheels.csv", *OFFSET, *flags).out)
    assert position < 0.12 and yaw < math.radians(4)


def test_two_tags_give_the_heading_in_every_kind_of_output(run):
    pytest.importorskip("rosbags")
    write_ranges("front", "rear")
    flags = "--antennas", "antennas.csv", "--track"
    position, yaw = errors(run("solve", *flags).out, "rear", since=1.0)
    assert position < 0.15 and yaw < math.radians(12)
    for out, name in ("a.tum", "a.tum"), ("a.mcap", "a.mcap:/uwb/odometry"):
        run("solve", *flags, "--out", out)
        assert abs(math.remainder(read_truth(name).of().yaws[-1] - YAWS[-1], math.tau)) < 0.2


def test_a_bag_gives_the_readings_that_it_holds(run):
    pytest.importorskip("rosbags")
    from cftwlas.files.bags import types
    from cftwlas.files.bags.writing import open_bag
    from cftwlas.files.messages import header

    twist = {"linear": {"x": 0.5}, "angular": {"z": -0.25}}
    variances = np.diag([0.25, 0, 0, 0, 0, 0.0625])
    with open_bag("bag") as bag:
        for topic in "/odom", "/uwb/odometry":
            fields = {**header(10**9, "odom"), "twist": {"twist": twist, "covariance": variances}}
            bag.write(topic, types.ODOMETRY, 2 * 10**9, fields)
        fields = {**header(10**9, "imu"), "angular_velocity": {"z": 0.125}}
        bag.write("/imu/data", "sensor_msgs/msg/Imu", 2 * 10**9, fields)
    assert list(read_wheels("bag")) == [Wheels(10**9, 0.5, 0, -0.25, 0.5, 0, 0.25)]
    assert list(read_gyro("bag")) == [Gyro(10**9, 0.125)]


def test_a_robots_usual_topics_are_found_among_their_neighbours(run):
    pytest.importorskip("rosbags")
    from cftwlas.files.bags import types
    from cftwlas.files.bags.writing import open_bag
    from cftwlas.files.messages import header

    with open_bag("bag") as bag:
        for n, topic in enumerate(["/odometry/filtered", "/wheel/odometry"]):
            fields = {**header(10**9, "odom"), "twist": {"twist": {"linear": {"x": float(n)}}}}
            bag.write(topic, types.ODOMETRY, 10**9, fields)
        pose = {"pose": {"position": {"x": 7.0}, "orientation": {"w": 1.0}}}
        bag.write("/amcl_pose", types.POSE, 10**9, {**header(10**9, "map"), "pose": pose})
    assert [wheels.vx for wheels in read_wheels("bag")] == [1]
    assert read_truth("bag").of().positions[0, 0] == 7


def test_units_of_speed_are_read_or_refused(run):
    Path("wheels.csv").write_text("time [ms];vx [mm/s];wz (deg/s)\n20;500;-90\n")
    assert next(read_wheels("wheels.csv"))[:4] == pytest.approx((2e7, 0.5, 0, -math.pi / 2))
    Path("wheels.csv").write_text("time,vx,wz [rpm]\n0,1,1\n")
    assert "unit of 'wz [rpm]'" in run("solve", "--odometry", "wheels.csv", code=2).err


def test_a_reading_comes_before_a_range_of_the_same_time_on_the_robots_clock():
    wheels = [Wheels(time, 0, 0, 0) for time in (10, 20, 30)]
    late = Range(25, "T", 0, "A", 1.0)
    assert list(merged([wheels, [late]], -5)) == [*wheels[:2], late, wheels[2]]


def test_files_that_do_not_belong_to_the_log_are_named(run):
    flags = "--odometry", "wheels.csv", "--antennas", "antennas.csv"
    err = run("solve", *flags, "--time-offset", 100).err
    assert "wheels.csv went unused" in err and re.search("no tag .*rear", err)
    assert "is an input" in run("solve", *flags, "--out", "wheels.csv", code=2).err


def test_a_truth_is_the_bases_or_the_antennas_as_it_fits(run):
    of_base = run("solve", "--truth", "amcl.csv", *OFFSET).err
    assert "robot's base" in of_base and "99 of 101 positions" in of_base and rmse(of_base) < 0.06
    of_antenna = run("solve", "--truth", "mocap.csv", *OFFSET).err
    assert "robot's base" not in of_antenna and rmse(of_antenna) < 0.05
    told = run("solve", "--truth", "mocap.csv", "--truth-of", "base", *OFFSET).err
    assert rmse(told) == pytest.approx(abs(ARMS["front"]), abs=0.02)


@pytest.mark.parametrize("truth", ["amcl.csv", "mocap.csv"])
def test_calibrate_finds_the_biases_by_either_truth(run, truth):
    write_ranges("front", bias=0.2)
    err = run("calibrate", "--truth", truth, *OFFSET, "--out", "new.csv").err
    assert "with truth" in err and ("robot's base" in err) == (truth == "amcl.csv")
    assert [anchor.bias for anchor in read_anchors("new.csv")] == pytest.approx([0.2] * 6, abs=0.02)


@pytest.mark.parametrize("truth", ["amcl.csv", "mocap.csv"])
def test_align_leaves_a_right_site_and_a_right_offset_alone(run, truth):
    out = run("align", "--truth", truth, *OFFSET).out
    pose = [float(v) for v in re.search(r"site_pose: \[(.*)\]", out)[1].split(",")]
    assert pose == pytest.approx([0] * 6, abs=0.06) and "antenna_offset" not in out


def test_the_report_shows_protection_levels_blocked_anchors_and_the_heading(run):
    rows = list(csv.reader(Path("log.csv").read_text().splitlines()))
    for row in rows[1:]:
        row[4] = float(row[4]) + (row[3] == "A2" and 8 < float(row[0]) <= 12)
    write_csv("log.csv", rows[0], rows[1:])
    run("report", "--odometry", "wheels.csv", "--truth", "amcl.csv", *OFFSET, "--out", "r.html")
    page = Path("r.html").read_text().replace("&#x27;", "'")
    assert "Protection level of tag 'front'" in page and "The heading was" in page
    ((name, percent),) = set(re.findall(r"Anchor '(\w+)' seemed blocked: (\d+)", page))
    assert name == "A2" and int(percent) == pytest.approx(20, abs=2)


def test_a_file_of_poses_serves_as_the_wheels_whatever_its_twist_says(run):
    poses = BASE.real * 1000, BASE.imag * 1000, np.degrees(np.angle(np.exp(1j * YAWS)))
    for twist in (), ("vx", "wz"):
        names = ("time", "x [mm]", "y [mm]", "yaw [deg]", *twist)
        write_csv("poses.csv", names, zip(TIMES, *poses, *(0 * TIMES for _ in twist)))
        read = np.array([one[:4] for one in read_wheels("poses.csv")][1:]).T
        assert read[1] == pytest.approx(np.interp(read[0] / 1e9, TIMES, SPEEDS), abs=0.01)
        assert read[3] == pytest.approx(np.interp(read[0] / 1e9, TIMES, RATES), abs=0.01)


def test_fuse_odometry_takes_a_bags_transforms_and_its_gyro_as_it_is_mounted(tmp_path, capsys):
    pytest.importorskip("rosbags")
    from robot_bags import write_robot_bag

    from cftwlas.files.bags.definitions import unpack
    from cftwlas.files.bags.storage import Bag

    bag, out = tmp_path / "drive.mcap", tmp_path / "out.mcap"
    run = write_robot_bag(bag, duration=8)
    site = write_site(run.scenario, tmp_path)
    assert (
        main(
            ["solve", str(bag), "--config", str(site), "--fuse-odometry", "true", "--out", str(out)]
        )
        == 0
    )
    assert "using the gyro" in capsys.readouterr().err
    assert np.median([one.vx for one in read_wheels(bag)]) == pytest.approx(0.7, abs=0.05)
    track = read_truth(f"{out}:/uwb/odometry").of()
    truths = [run.robot(run.tags[0], round(time * 1e9)).heading for time in track.times[-40:]]
    assert np.abs(np.angle(np.exp(1j * (track.yaws[-40:] - truths)))).max() < math.radians(5)

    # As the node's, in which robot_localization's two_d_mode could not bear them.
    assert (
        main(["solve", str(bag), "--anchors", str(tmp_path / "anchors.csv"), "--out", str(out)])
        == 0
    )
    topic, _, data = next((written := Bag(out)).entries(written.counts))
    assert not unpack(topic, data).pose.covariance.reshape(6, 6)[:2, 2].any()
