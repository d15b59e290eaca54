"""The bridge node, between another driver's topics and the localizer."""

import json
from itertools import cycle as repeated

import pytest
from foreign_logs import START_S, cycles, position, site

from cftwlas.files.anchors import write_anchors

pytest.importorskip("ros.harness")
from sensor_msgs.msg import Range
from std_msgs.msg import Float32MultiArray, String

from cftwlas_ros.msg import AnchorRangeArray, Fix

IDS = ["0", "1", "2", "3"]
PERIOD_S = 0.125  # the driver goes on sending, since best effort loses what comes before a match


def test_ranges_with_ids_in_their_topics_names_give_fixes(graph, tmp_path):
    write_anchors(anchors := tmp_path / "anchors.csv", site(IDS))
    bridge = graph.start("bridge", topic="/tof/*", anchors=anchors)
    graph.start("localizer", anchors=anchors, height=1.2)
    fixes = graph.subscribe(Fix, "fix")
    outputs = {name: graph.publisher(Range, f"/tof/n_9/n_{name}/distance") for name in IDS}
    coming = iter(cycles(IDS, 3, count=1000))

    def send():
        for shot in next(coming):
            message = Range(range=shot.range, max_range=50.0)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(shot.ns, 10**9)
            outputs[shot.anchor].publish(message)

    def whole():
        return [fix for fix in fixes if len(fix.anchor_ids) == 4]

    graph.node.create_timer(PERIOD_S, send)
    graph.wait(lambda: len(whole()) >= 12, "fixes from all anchors")
    for fix in whole():
        cycle = (fix.header.stamp.sec - START_S + fix.header.stamp.nanosec / 1e9) / PERIOD_S
        assert fix.tag_id == "9" and cycle.is_integer()
        assert (fix.position.x, fix.position.y) == pytest.approx(position(cycle)[:2], abs=0.03)
    assert "n_{tag}/n_{anchor}" in bridge.log and bridge.stop() == 0


def json_string(cycle):
    return String(data=json.dumps({"links": [{"A": s.anchor, "R": s.range} for s in cycle]}))


def array_in_cm(cycle):
    return Float32MultiArray(data=[shot.range * 100 for shot in cycle])


@pytest.mark.parametrize("make, columns", [(json_string, ""), (array_in_cm, "range=data.*[cm]")])
def test_a_cycle_in_one_message_is_one_array_and_nonsense_is_survived(graph, make, columns):
    bridge = graph.start("bridge", topic="theirs", columns=columns, tag_id="cart")
    arrays = graph.subscribe(AnchorRangeArray, "range_array")
    (cycle,) = cycles(IDS, count=1)
    kind = type(make(cycle))
    output, messages = graph.publisher(kind, "theirs"), repeated([make(cycle), kind()])
    graph.node.create_timer(PERIOD_S / 2, lambda: output.publish(next(messages)))
    graph.wait(lambda: len(arrays) >= 12, "arrays")
    for array in arrays:
        assert array.tag_id == "cart" and array.header.stamp.sec > 0
        found = {one.anchor_id: one.range for one in array.ranges}
        assert found == pytest.approx({shot.anchor: shot.range for shot in cycle}, abs=1e-4)
    assert bridge.stop() == 0


def test_without_a_topic_it_says_so_and_ends(graph):
    bridge = graph.start("bridge")
    assert bridge.exit_status() == 2 and "error: no topic" in bridge.log
