"""Logs go through the replay node, and the localizer, over real DDS."""

import csv
import math
import warnings
from itertools import islice

import numpy as np
import pytest
from pace import slow
from ros.harness import Graph

# isort: split
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from cftwlas.cli.main import main
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor, Exchange, Range
from cftwlas.simulation import simulate
from cftwlas.simulation.export import write_site
from cftwlas.sources import read_log
from cftwlas_ros import msg
from cftwlas_ros.conversions import stamp_ns
from cftwlas_ros.wire_one_way import read_difference_array, read_reception_array


def solved(log, tmp_path, settings):
    flags = [word for n, v in settings.items() for word in ("--" + n.replace("_", "-"), str(v))]
    assert main(["solve", str(log), "--out", str(tmp_path / "fixes.csv"), *flags]) == 0
    with open(tmp_path / "fixes.csv") as stream:
        return list(csv.DictReader(stream))


def replayed(log, rate, count, settings):
    """The node's fixes. A machine too busy for the rate is given a slower one."""
    with Graph() as graph:
        localizer = graph.start("localizer", use_sim_time=True, **settings)
        fixes = graph.subscribe(msg.Fix, "fix")
        replay = graph.start("replay", log=log, rate=rate, use_sim_time=True)

        def overloaded():
            return "overloaded" in localizer.log

        graph.wait(lambda: not replay.running or overloaded(), "the end of the log", timeout=300)
        graph.wait(lambda: len(fixes) >= count or overloaded(), f"{count} fixes")
        if not overloaded():
            assert replay.exit_status() == 0, replay.log
            return fixes
    assert rate > 0.5, "the localizer is overloaded at any rate"
    warnings.warn(f"the localizer was overloaded at {rate:.1f} x", stacklevel=1)
    return replayed(log, rate / 2, count, settings)


def assert_same(fixes, rows):
    assert len(fixes) == len(rows)
    for fix, row in zip(fixes, rows):
        assert stamp_ns(fix.header.stamp) / 1e9 == pytest.approx(float(row["time"]), abs=1e-6)
        assert (fix.tag_id, fix.cycle, fix.status) == (row["tag"], int(row["cycle"]), row["status"])
        reasons = dict(zip(fix.anchor_ids, fix.exclusions))
        assert [name for name in reasons if reasons[name]] == row["excluded"].split()
        if fix.has_position:
            assert [name for name in reasons if not reasons[name]] == row["used"].split()
            expected = [float(row[axis] or 0) for axis in "xyz"]
            assert math.dist((fix.position.x, fix.position.y, fix.position.z), expected) < 1e-3


@pytest.mark.slow
def test_real_time_stamps_give_accurate_fixes_with_a_clock_as_solve_does(recording, tmp_path):
    folder = recording("ucla")
    settings = {"anchors": folder / "anchors.csv", "range_bias": 0.5}
    rows = solved(folder / "log.csv", tmp_path, settings)
    fixes = replayed(folder / "log.csv", 5, len(rows), settings)
    assert_same(fixes, rows)
    placed = [fix for fix in fixes if fix.has_position]
    truth = read_truth(folder / "truth.csv").at([stamp_ns(f.header.stamp) / 1e9 for f in placed])
    errors = np.array([(f.position.x, f.position.y, f.position.z) for f in placed]) - truth
    squares = np.nanmean(errors**2, axis=0)
    assert len(placed) >= 430
    assert math.sqrt(squares[:2].sum()) <= 0.20 and math.sqrt(squares.sum()) <= 0.50
    assert all(fix.clock for fix in placed)


@pytest.mark.parametrize(("rate", "count"), [slow(1, 45), (5, 150)])
def test_a_recording_gives_the_same_fixes_as_csv_as_a_bag_and_replayed(
    recording, tmp_path, rate, count
):
    pytest.importorskip("rosbags")
    from cftwlas.files.bags.writing import open_bag

    folder = recording("ucla")
    answers = list(islice(read_log(folder / "log.csv"), count))
    write_log(tmp_path / "log.csv", answers)
    with open_bag(tmp_path / "bag.mcap") as bag:
        for answer in answers:
            bag.write_log(answer)
    settings = {"anchors": folder / "anchors.csv", "range_bias": 0.5}
    rows = solved(tmp_path / "log.csv", tmp_path, settings)
    assert solved(tmp_path / "bag.mcap", tmp_path, settings) == rows
    assert_same(replayed(tmp_path / "bag.mcap", rate, len(rows), settings), rows)


@pytest.mark.parametrize("slot_ns", [slow(0), 5_000_000], ids=["one time a cycle", "one a range"])
def test_ranges_from_time_zero_to_an_incomplete_last_cycle_give_the_same_fixes(tmp_path, slot_ns):
    anchors = [Anchor(f"A{i}", x, y) for i, (x, y) in enumerate([(0, 0), (9, 0), (9, 7), (0, 7)])]
    log = [
        Range(time_ns, "0", None, a.id, math.dist((2 + time_ns / 1e9, 3), (a.x, a.y)))
        for cycle in range(20)
        for turn, a in enumerate(anchors)
        if (time_ns := cycle * 10**8 + turn * slot_ns) >= 0
    ]
    write_anchors(tmp_path / "anchors.csv", anchors)
    write_log(tmp_path / "log.csv", log[:-1])
    settings = {"anchors": tmp_path / "anchors.csv"}
    rows = solved(tmp_path / "log.csv", tmp_path, settings)
    assert_same(replayed(tmp_path / "log.csv", 5, 20, settings), rows)


@pytest.fixture
def log(tmp_path):
    answers = [Exchange(10**9 + i * 10**6, "T", i, "A", i, 2, 3, 2**64 - 1) for i in range(500)]
    write_log(tmp_path / "log.csv", answers)
    return tmp_path / "log.csv"


def test_a_subscriber_that_comes_late_misses_nothing(log):
    with log.open("a") as stream:
        stream.write("1.5,T,50")
    with Graph() as graph:
        replay = graph.start("replay", log=log)
        graph.wait(lambda: "waiting" in replay.log, "the node to wait")
        received = graph.subscribe(msg.TwoWayToa, "toa", reliable=False)
        graph.wait(lambda: len(received) == 500 and not replay.running, "the whole log")
        assert [message.request_tx for message in received] == list(range(500))
        assert replay.exit_status() == 0 and "skipped 1 damaged row" in replay.log


def test_it_ends_without_a_subscriber_at_ctrl_c_and_on_a_bad_file(log):
    with Graph() as graph:
        alone = graph.start("replay", log=log, wait=0.1)
        slow = graph.start("replay", log=log, wait=0, rate=0.001)
        bad = graph.start("replay", log=log.with_name("absent.csv"))
        graph.wait(lambda: "playing" in slow.log, "the start")
        assert slow.stop() == 0 and "Traceback" not in slow.log
        assert alone.exit_status() == 0 and "nobody subscribes" in alone.log
        assert bad.exit_status() == 2 and "absent.csv: cannot read it" in bad.log


def test_a_bag_holds_the_bytes_that_ros_itself_would_send(tmp_path):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from rclpy.serialization import deserialize_message

    from cftwlas.files.bags.writing import open_bag
    from cftwlas_ros.conversions import ros_message

    exchange = Exchange(5 * 10**9 + 7, "tag", 3, "A", 1, 2, 3, 2**64 - 1, 0.5, 0.25, 0, 0, -80, -90)
    ranges = [Range(6 * 10**9, "T", 4, name, 2.5, 0.5, -80, -90) for name in ("A", "door")]
    with open_bag(tmp_path / "bag") as bag:
        for message in (exchange, [exchange] * 2, ranges):
            bag.write_log(message)
    with rosbag2.Reader(tmp_path / "bag") as reader:
        stored = {topic.msgtype.split("/")[-1]: data for topic, _, data in reader.messages()}
    for sent in (ros_message(exchange), ros_message([exchange] * 2), ros_message(ranges)):
        assert deserialize_message(stored[type(sent).__name__], type(sent)) == sent


@pytest.mark.parametrize(
    ("scenario", "kind", "topic", "read"),
    [
        ("uplink", msg.ReceptionArray, "reception_array", read_reception_array),
        ("differences", msg.RangeDifferenceArray, "difference_array", read_difference_array),
    ],
)
def test_one_way_logs_are_played_whole(tmp_path, scenario, kind, topic, read):
    records = list(simulate(scenario, duration=0.3, radio={"tag_tx": False}).records())
    write_log(tmp_path / "log.csv", records)
    with Graph() as graph:
        graph.start("replay", log=tmp_path / "log.csv")
        arrays = graph.subscribe(kind, topic)

        def heard():
            return [one for array in arrays for one in read(serialize_message(array), 0)]

        graph.wait(lambda: len(heard()) >= len(records), "the whole log")
    assert heard() == [pytest.approx(record, abs=1e-5) for record in records]


def test_a_robots_bag_gives_the_same_track_replayed_as_solved(tmp_path):
    pytest.importorskip("rosbags")
    from robot_bags import write_robot_bag
    from tf2_msgs.msg import TFMessage

    run = write_robot_bag(tmp_path / "drive.mcap", duration=7)
    site = write_site(run.scenario, tmp_path)
    last = solved(tmp_path / "drive.mcap", tmp_path, {"config": site, "fuse_odometry": True})[-1]
    with Graph() as graph:
        graph.start("localizer", "--params-file", site, use_sim_time=True, fuse_odometry=True)
        tracks = graph.subscribe(Odometry, "odometry")
        transforms = graph.subscribe(TFMessage, "/tf", wait=False)
        replay = graph.start("replay", log=tmp_path / "drive.mcap", use_sim_time=True)
        graph.wait(lambda: not replay.running, "the end of the bag")
        assert replay.exit_status() == 0, replay.log
    turn = tracks[-1].pose.pose.orientation
    assert abs(math.remainder(2 * math.atan2(turn.z, turn.w) - float(last["yaw"]), math.tau)) < 0.02
    assert {link.child_frame_id for one in transforms for link in one.transforms} == {"base_link"}
