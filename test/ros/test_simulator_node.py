import math

import pytest
from ros.harness import Graph

# isort: split
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from cftwlas.simulation import simulate
from cftwlas_ros.conversions import stamp_ns
from cftwlas_ros.msg import (
    AnchorRangeArray,
    ClockOffset,
    RangeDifferenceArray,
    ReceptionArray,
    TwoWayToa,
)

TICK = 1 / 63.8976e9


def by_stamp(messages):
    return {stamp_ns(message.header.stamp): message for message in messages}


def test_each_answer_is_published_with_its_truth_and_the_robots_sensors():
    tf2_msgs = pytest.importorskip("tf2_msgs.msg")
    with Graph() as graph:
        node = graph.start("simulator", seed=5, odometry=True, publish_tf=True)
        truths = graph.subscribe(Odometry, "truth/odometry")
        clocks = graph.subscribe(ClockOffset, "truth/clock_offset")
        wheels = graph.subscribe(Odometry, "wheel/odometry")
        imus = graph.subscribe(Imu, "imu/data")
        odoms, gyros = graph.subscribe(Odometry, "odom"), graph.subscribe(Imu, "imu")
        transforms = graph.subscribe(tf2_msgs.TFMessage, "/tf")
        answers = graph.subscribe(TwoWayToa, "toa")

        def complete():
            known = by_stamp(truths).keys() & by_stamp(clocks).keys()
            return [answer for answer in answers if stamp_ns(answer.header.stamp) in known]

        def links():
            poses = by_stamp(wheels)
            sent = by_stamp(message.transforms[0] for message in transforms)
            return [(sent[stamp], poses[stamp]) for stamp in sent.keys() & poses.keys()]

        graph.wait(lambda: len(complete()) >= 40 and imus and links(), "five cycles")
        graph.wait(lambda: odoms and gyros, "the localizer's own topics")
        assert node.stop() == 0

    run = simulate("warehouse", seed=5)
    places = {anchor.id: anchor[1:4] for anchor in run.anchors}
    played = {(a.cycle, a.anchor): a.response_rx for a in run.answers()}
    for answer in complete():
        stamp = stamp_ns(answer.header.stamp)
        point = by_stamp(truths)[stamp].pose.pose.position
        distance = math.dist((point.x, point.y, point.z), places[answer.anchor_id])
        flight = answer.request_rx - by_stamp(clocks)[stamp].reference_ticks
        assert flight % 2**40 * TICK * 299_702_547 == pytest.approx(distance, abs=0.5)
        assert answer.request_tx == by_stamp(clocks)[stamp].tag_ticks
        assert answer.response_rx == played[answer.cycle, answer.anchor_id]
    link, pose = links()[0]
    assert (link.header.frame_id, link.child_frame_id) == ("odom", "base_link")
    assert link.transform.translation.x == pose.pose.pose.position.x
    assert imus[0].linear_acceleration.z == pytest.approx(9.81, abs=0.3)
    robot = simulate("warehouse", seed=5, odometry={})
    assert odoms[0].twist.twist.linear.x in {wheels.vx for wheels in robot.wheels()}
    assert gyros[0].angular_velocity.z in {gyro.rate for gyro in robot.gyro()}


def test_a_scenario_file_of_ranges_is_played_in_arrays(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(
        "anchors: {a: [3, 4], b: [0, 2]}\ntags: [{position: [0, 0]}]\n"
        "radio: {output: ranges, sigma: 0}\nfaults: [{kind: false_range, anchors: b, value: .inf}]"
    )
    with Graph() as graph:
        graph.start("simulator", scenario=path)
        arrays = graph.subscribe(AnchorRangeArray, "range_array")
        graph.wait(lambda: arrays, "a cycle")
    assert [(one.anchor_id, one.range) for one in arrays[0].ranges] == [("a", 5), ("b", math.inf)]


def test_blinks_beacons_and_differences_are_published_on_their_topics():
    with Graph() as graph:
        graph.start("simulator", scenario="uplink")
        arrays = graph.subscribe(ReceptionArray, "reception_array")
        graph.start("simulator", scenario="differences")
        differences = graph.subscribe(RangeDifferenceArray, "difference_array")
        graph.wait(lambda: len(arrays) >= 9 and differences, "a round of beacons and a blink")
    heard = [(r.sender_id, r.receiver_id, r.tx, r.rx) for one in arrays[:9] for r in one.receptions]
    assert len(heard) == 8 * 7 + 8
    duration = max(r.sequence for r in arrays[8].receptions) / 10 + 1
    played = simulate("uplink", duration=duration).records()
    assert set(heard) <= {(r.sender, r.receiver, r.tx, r.rx) for r in played}
    (one,) = differences[0].differences
    assert int(one.anchor_id[1]) == int(one.reference_id[1]) + 1


def test_it_exits_after_its_duration_and_refuses_an_unknown_scenario():
    with Graph() as graph:
        short = graph.start("simulator", duration=0.2, arrays=True)
        wrong = graph.start("simulator", scenario="warehous")
        assert short.exit_status() == 0
        assert wrong.exit_status() == 2
        assert "no scenario 'warehous'" in wrong.log
        assert "Traceback" not in short.log + wrong.log
