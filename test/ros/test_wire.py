"""Our reader of serialized messages, against the bytes that ROS itself writes."""

import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ros import harness  # noqa: F401  (skips this module where there is no ROS)

# isort: split
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range as RangeMessage
from tf2_msgs.msg import TFMessage

from cftwlas.files import message_records, messages
from cftwlas.records import Exchange, Range
from cftwlas_ros import wire, wire_robot
from cftwlas_ros.conversions import filled, ros_message, set_stamp
from cftwlas_ros.msg import TwoWayToaArray

ARRIVAL_NS = 77
few = settings(max_examples=40, deadline=None, derandomize=True, database=None)

names = st.text("aZ09:-é✓", max_size=9)
times = st.integers(1, 2**31 * 10**9 - 1)
cycles = st.integers(0, 2**32 - 1)
numbers = st.floats(-(2.0**100), 2.0**100, width=32)
ticks = st.integers(0, 2**64 - 1)
exchanges = st.tuples(times, names, cycles, names, *[ticks] * 4, *[numbers] * 6).map(Exchange._make)


@few
@given(exchanges, names)
def test_an_exchange_comes_back_as_it_was_sent(exchange, frame):
    message = ros_message(exchange)
    message.header.frame_id = frame
    assert wire.read_toa(serialize_message(message), ARRIVAL_NS) == exchange


@few
@given(st.lists(exchanges, min_size=1, max_size=5), names)
def test_an_array_comes_back_as_it_was_sent(sent, frame):
    message = ros_message(sent)
    message.header.frame_id = frame
    assert wire.read_toa_array(serialize_message(message), ARRIVAL_NS) == sent


@few
@given(times, names, cycles, st.lists(st.tuples(names, *[numbers] * 4), min_size=1, max_size=5))
def test_ranges_come_back_as_they_were_sent(time_ns, tag, cycle, rows):
    sent = [Range(time_ns, tag, cycle, *row) for row in rows]
    assert wire.read_range_array(serialize_message(ros_message(sent)), ARRIVAL_NS) == sent


@pytest.mark.parametrize(("own", "array", "used"), [(5, 6, 5), (0, 6, 6), (0, 0, ARRIVAL_NS)])
def test_a_zero_stamp_takes_the_arrays_and_then_the_arrival(own, array, used):
    message = TwoWayToaArray(exchanges=[ros_message(Exchange(own, "t", 0, "a", 1, 2, 3, 4))])
    set_stamp(message.header.stamp, array)
    [exchange] = wire.read_toa_array(serialize_message(message), ARRIVAL_NS)
    assert exchange.time_ns == used


def test_a_big_endian_sender_is_understood():
    data = b"\0\0\0\0" + struct.pack(
        ">iII4sI4sIII4s4f", 2, 3, 1, b"", 2, b"t", 9, 1, 2, b"a", 4.5, 0, 0, 0
    )
    assert wire.read_range_array(data, ARRIVAL_NS) == [Range(2 * 10**9 + 3, "t", 9, "a", 4.5)]


def test_a_message_cut_short_is_unreadable():
    data = serialize_message(ros_message([Exchange(1, "t", 0, "a", 1, 2, 3, 4)]))
    for length in range(4, len(data) - 3):
        with pytest.raises(wire.UNREADABLE):
            wire.read_toa_array(data[:length], ARRIVAL_NS)


@pytest.mark.parametrize(
    ("low", "high", "kept"),
    [(0.0, 0.0, True), (1.0, 9.0, True), (6.0, 0.0, False), (0.0, 4.0, False)],
)
def test_the_limits_of_a_range_count_where_they_are_set(low, high, kept):
    data = serialize_message(RangeMessage(range=5.0, min_range=low, max_range=high))
    answer = wire.read_range(data, ARRIVAL_NS, "t")
    assert answer.range == 5.0 if kept else math.isnan(answer.range)


@pytest.mark.skipif(not hasattr(RangeMessage, "variance"), reason="Humble's Range has no variance")
def test_the_variance_of_a_range_is_its_sigma_squared():
    data = serialize_message(RangeMessage(range=5.0, variance=0.25))
    assert wire.read_range(data, ARRIVAL_NS, "t").sigma == 0.5


@few
@given(st.lists(st.tuples(times, names, names, numbers, st.floats(-3, 3)), max_size=4))
def test_the_robots_messages_are_read_as_from_a_bag(links):
    made = [
        messages.transform(*link[:3], [link[3]] * 3, link[4])["transforms"][0] for link in links
    ]
    tree = filled(TFMessage(), {"transforms": made})
    read = wire_robot.read_transforms(TFMessage, serialize_message(tree), ARRIVAL_NS)
    assert read == message_records.transforms(tree, ARRIVAL_NS, static=False)
    for fields in made:
        place, turn = fields["transform"].values()
        twist = {"twist": {"linear": place, "angular": turn}, "covariance": range(36)}
        pose = {"pose": {"position": place, "orientation": turn}}
        one = filled(Odometry(), {**fields, "pose": pose, "twist": twist})
        read = wire_robot.read_odometry(serialize_message(one), ARRIVAL_NS)
        assert read == [message_records.odometry(one, ARRIVAL_NS)]
