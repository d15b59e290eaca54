"""Every input and output of the localizer, over DDS."""

import math
import time

import numpy as np
import pytest
from ros.room import ANCHORS, PERIOD_NS, SPOT, START_NS, ranges, time_of, values_of, xyz

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range
from visualization_msgs.msg import MarkerArray

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate
from cftwlas_ros.conversions import ros_message, set_stamp
from cftwlas_ros.msg import AnchorRangeArray, ClockOffset, Fix, Integrity, TwoWayToa, TwoWayToaArray

LARGE = 1e4


def matrix(covariance):
    return np.reshape(covariance, (6, 6))


def test_time_stamps_give_the_true_pose_and_clock_and_the_librarys_fixes(graph, start_room):
    # The long timeout keeps a busy machine from splitting a cycle of single answers.
    run = simulate("warehouse", duration=1, parameters={"cycle_timeout": 10})
    room = start_room(**run.parameters, per_tag_topics=True, tags=["probe", "toa", "toa_array"])
    for topic, kind in (("toa", TwoWayToa), ("toa_array", TwoWayToaArray)):
        poses = graph.subscribe(PoseWithCovarianceStamped, f"tag_{topic}/pose")
        clocks = graph.subscribe(ClockOffset, f"tag_{topic}/clock_offset")
        publisher = graph.publisher(kind, topic, reliable=False)
        room.latest(room.fixes, lambda: room.send(tag="probe"), cycles=2)

        start_ns = room.time_ns
        cycles = [
            [answer._replace(tag=topic, time_ns=answer.time_ns + start_ns) for answer in cycle]
            for cycle in run.cycles()
        ]
        for number, cycle in enumerate(cycles, 1):
            for message in map(ros_message, cycle) if topic == "toa" else [ros_message(cycle)]:
                publisher.publish(message)
            graph.wait(lambda: len(room.fixes_of(topic)) >= number, "a fix")  # noqa: B023
        room.time_ns = cycles[-1][0].time_ns
        graph.wait(lambda: len(poses) == len(clocks) == len(cycles), "all poses")  # noqa: B023

        offline = Localizer(run.anchors, run.settings).run(cycles)
        for fix, pose, clock, expected in zip(
            room.fixes_of(topic), poses, clocks, offline, strict=True
        ):
            assert time_of(fix) == time_of(pose) == time_of(clock) == expected.time_ns
            assert (fix.status, fix.anchor_ids) == (expected.status.value, list(ANCHORS))
            assert xyz(fix.position) == pytest.approx(expected.motion.position, abs=1e-3)
            assert pose.pose.pose.position == fix.position
            assert list(fix.clock) == [clock]

            since_ns = time_of(fix) - start_ns
            error = np.subtract(xyz(fix.position), run.truth(run.tags[0], since_ns).position)
            assert np.all(np.abs(error) < 5 * np.sqrt(np.diag(matrix(pose.pose.covariance))[:3]))
            truth = run.clock(run.tags[0], since_ns, clock.reference)
            assert abs(clock.offset - truth.offset) < 5 * clock.offset_sigma < 3e-9


def test_a_best_effort_driver_is_heard_and_no_variance_is_zero(start_room):
    room = start_room(reliable=False, height=1, frame_id="site")
    odometry = room.latest(room.odometry, cycles=5)
    pose = room.latest(room.poses)
    assert pose.header.frame_id == odometry.header.frame_id == "site"
    assert odometry.child_frame_id == "tag_t"
    assert xyz(pose.pose.pose.position) == pytest.approx(SPOT, abs=0.01)
    assert xyz(odometry.pose.pose.position) == pytest.approx(SPOT, abs=0.01)
    assert pose.pose.pose.orientation.w == 1
    for part in (pose.pose, odometry.pose, odometry.twist):
        assert np.linalg.eigvalsh(matrix(part.covariance)).min() > 0
        assert np.all(np.diag(matrix(part.covariance))[3:] > LARGE)
        assert np.isfinite(part.covariance).all()

    def send_one():
        room.input.publish(ros_message(ranges(room.time_ns)[:1]))

    failed = room.latest(room.fixes, send_one)
    assert (failed.status, failed.has_position) == (failed.TOO_FEW_ANCHORS, False)
    assert np.all(np.diag(matrix(failed.covariance)) > LARGE)
    assert time_of(room.poses[-1]) < time_of(failed)


def test_standard_ranges_give_a_pose_and_their_limits_count(graph, start_room):
    room = start_room(tag_id=7)
    publisher = graph.publisher(Range, "range")

    def send():
        for answer in ranges(room.time_ns):
            message = Range(range=answer.range, max_range=1.0 if answer.anchor == "A3" else 0.0)
            message.header.frame_id = answer.anchor
            set_stamp(message.header.stamp, room.time_ns)
            publisher.publish(message)

    fix = room.latest(room.fixes, send, cycles=3)
    assert fix.tag_id == "7"
    assert xyz(fix.position) == pytest.approx(SPOT, abs=0.01)
    assert [a for a, why in zip(fix.anchor_ids, fix.exclusions) if why] == ["A3"]
    graph.wait(lambda: room.poses, "a pose")


def test_a_zero_stamp_becomes_the_time_of_arrival(start_room):
    room = start_room()

    def send():
        message = ros_message(ranges(room.time_ns))
        set_stamp(message.header.stamp, 0)
        room.input.publish(message)

    before_ns = time.time_ns()
    room.feed(lambda: room.poses, send)
    assert before_ns <= time_of(room.poses[0]) <= time.time_ns()


def test_a_bag_that_loops_on_simulated_time_starts_afresh(graph, start_room):
    room = start_room(use_sim_time=True)
    clock = graph.publisher(Clock, "/clock")
    graph.wait(lambda: room.diagnostics, "diagnostics")
    assert "/clock" in room.status().message

    def send(position, stamped=True):
        now = Clock()
        set_stamp(now.clock, room.time_ns)
        clock.publish(now)
        message = ros_message(ranges(room.time_ns, position))
        if not stamped:
            set_stamp(message.header.stamp, 0)
        room.input.publish(message)

    room.latest(room.odometry, lambda: send(SPOT), cycles=30)
    room.time_ns, elsewhere = START_NS, (20, 12, 1)

    def second_lap():
        return [m for m in room.odometry[heard:] if time_of(m) < START_NS + 20 * PERIOD_NS]

    heard = len(room.odometry)
    room.feed(second_lap, lambda: send(elsewhere))
    assert time_of(second_lap()[0]) <= START_NS + 3 * PERIOD_NS
    assert xyz(second_lap()[0].pose.pose.position) == pytest.approx(elsewhere, abs=0.01)

    def on_bag_time():  # and not the wall's; /clock may reach the node after the first few
        return [m for m in room.poses[heard:] if stamped_ns < time_of(m) <= room.time_ns]

    heard, stamped_ns = len(room.poses), room.time_ns
    room.feed(on_bag_time, lambda: send(elsewhere, stamped=False))
    assert xyz(on_bag_time()[0].pose.pose.position) == pytest.approx(elsewhere, abs=0.01)

    # The bag ends inside a cycle, and /clock stands still from then on.
    single = graph.publisher(TwoWayToa, "toa")
    answers = next(simulate("warehouse").cycles())
    for answer in answers[:5]:
        single.publish(ros_message(answer._replace(time_ns=room.time_ns, tag="last")))
    graph.wait(lambda: room.fixes_of("last"), "the last cycle")


def test_malformed_messages_are_counted_and_the_node_goes_on(graph, start_room):
    room = start_room(tag_id="t")
    arrays = graph.publisher(TwoWayToaArray, "toa_array")
    room.latest(room.poses, cycles=2)

    def spoilt(**fields):
        room.time_ns += PERIOD_NS
        return ros_message([answer._replace(**fields) for answer in ranges(room.time_ns)])

    arrays.publish(TwoWayToaArray())
    not_text = serialize_message(spoilt(tag="zzz")).replace(b"zzz", b"\xff\xfe\xfd")
    for message in (
        AnchorRangeArray(),
        not_text,
        spoilt(tag="x" * 65),
        spoilt(anchor="nobody"),
        spoilt(range=math.nan),
        spoilt(range=-math.inf, sigma=math.nan),
        ros_message(ranges(room.time_ns + PERIOD_NS) * 9),
    ):
        room.input.publish(message)
    room.time_ns += PERIOD_NS

    assert xyz(room.latest(room.poses).pose.pose.position) == pytest.approx(SPOT, abs=0.01)
    assert all(np.isfinite(xyz(pose.pose.pose.position)).all() for pose in room.poses)
    graph.wait(lambda: room.count("malformed") >= 3, "the count of malformed messages")
    assert room.count("unknown_anchor") >= 1
    assert room.count("over_limit") >= 1
    assert room.count("internal_errors") == 0


def test_overloaded_it_drops_and_counts_and_then_goes_on(graph, start_room):
    room = start_room()
    room.latest(room.poses)
    message, sent = ros_message(ranges(room.time_ns)), 0

    def flood():
        nonlocal sent
        for _ in range(200):
            room.time_ns += PERIOD_NS
            set_stamp(message.header.stamp, room.time_ns)
            message.cycle += 1
            room.input.publish(message)
            sent += 1
        return room.count("dropped")

    graph.wait(flood, "dropped messages")
    assert room.status().level == DiagnosticStatus.WARN
    assert "overloaded" in room.status().message
    assert xyz(room.latest(room.poses).pose.pose.position) == pytest.approx(SPOT, abs=0.01)
    graph.wait(lambda: room.count("received") == room.count("cycles") + room.count("dropped"))
    assert room.count("cycles") < sent
    assert room.process.log.count("overloaded") == 1


def test_a_blocked_anchor_shows_in_integrity_diagnostics_and_markers(graph, start_room):
    room = start_room()
    reports, markers = (
        graph.subscribe(Integrity, "integrity"),
        graph.subscribe(MarkerArray, "markers"),
    )

    def blocked():
        cycle = ranges(room.time_ns)
        cycle[2] = cycle[2]._replace(range=cycle[2].range + 1.5)
        room.input.publish(ros_message(cycle))

    room.latest(reports, cycles=10)
    report = room.latest(reports, blocked, cycles=3)
    assert (report.header.frame_id, report.tag_id) == ("map", "t")
    assert (report.status, report.track_status) == (Fix.OK, Fix.OK)
    assert list(report.anchor_ids) == list(ANCHORS)
    assert list(report.blocked) == pytest.approx([float(a == "A3") for a in ANCHORS], abs=0.1)
    assert 0.1 < report.track_protection < report.protection < 1
    assert 0.1 < report.track_protection_z < report.protection_z < 3

    room.diagnostics.clear()
    markers.clear()
    room.feed(lambda: len(room.diagnostics) > 1 and len(markers) > 1, blocked)
    values = values_of(room.status("tag t"))
    assert values["blocked"] == "A3"
    assert float(values["track_protection_m"]) < float(values["protection_m"]) < 1
    shown = {marker.ns: marker for marker in markers[-1].markers}
    assert shown["blocked"].text.startswith("blocked")
    radii = [math.hypot(point.x, point.y) for point in shown["protection"].points]
    assert radii == pytest.approx([float(values["protection_m"])] * len(radii), rel=0.2)

    report = room.latest(reports, lambda: room.input.publish(ros_message(ranges(room.time_ns)[:1])))
    assert (report.status, report.protection) == (Fix.TOO_FEW_ANCHORS, math.inf)


def test_diagnostics_and_markers_tell_of_no_input_and_then_of_an_anchor_at_fault(graph, start_room):
    room = start_room()
    markers = graph.subscribe(MarkerArray, "markers")
    graph.wait(lambda: room.diagnostics, "diagnostics")
    assert room.status().level == DiagnosticStatus.WARN
    assert "no input" in room.status().message

    def send():
        cycle = ranges(room.time_ns)
        cycle[3] = cycle[3]._replace(range=cycle[3].range + 3)
        room.input.publish(ros_message(cycle))

    room.feed(lambda: room.status("tag t") and "outlier" in room.fixes[-1].exclusions, send)
    room.feed(lambda: values_of(room.status("anchor A4"))["state"] == "suspect", send)
    assert room.status("anchor A4").level == DiagnosticStatus.WARN
    assert room.status("anchor A1").level == room.status("tag t").level == DiagnosticStatus.OK
    assert "no input" not in room.status().message

    markers.clear()
    room.feed(lambda: len(markers) > 1, send)
    shown = {}
    for marker in markers[-1].markers:
        shown.setdefault(marker.ns, []).append(marker)
    assert [marker.text for marker in shown["anchor_names"]] == list(ANCHORS)
    assert [xyz(marker.pose.position) for marker in shown["anchors"]] == list(ANCHORS.values())
    at_fault = [name == "A4" for name in ANCHORS]
    assert [marker.color.r > marker.color.g for marker in shown["anchors"]] == at_fault
    assert [colour.r > colour.g for colour in shown["ranges"][0].colors[::2]] == at_fault
    assert xyz(shown["tags"][0].pose.position) == pytest.approx(SPOT, abs=0.01)
    [ellipse] = shown["uncertainty"]
    sigmas = np.sqrt(np.linalg.eigvalsh(matrix(room.fixes[-1].covariance)[:2, :2]))
    assert (ellipse.scale.x, ellipse.scale.y) == pytest.approx(2 * 2.448 * sigmas, rel=0.05)
