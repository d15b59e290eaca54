"""Our readers of receptions and differences, against the bytes that ROS itself writes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ros.test_wire import ARRIVAL_NS, cycles, few, names, numbers, ticks, times

# isort: split
from rclpy.serialization import serialize_message

from cftwlas.files.parcels import Differences, Receptions
from cftwlas.records import Difference, Reception
from cftwlas_ros import wire
from cftwlas_ros.conversions import ros_message, set_stamp
from cftwlas_ros.wire_one_way import read_difference_array, read_reception_array

receptions = st.tuples(times, names, names, cycles, ticks | st.none(), ticks, *[numbers] * 3)


@few
@given(st.lists(receptions.map(Reception._make), min_size=1, max_size=5), names)
def test_receptions_come_back_as_they_were_sent(sent, frame):
    message = ros_message(Receptions(sent))
    message.header.frame_id = message.receptions[-1].header.frame_id = frame
    assert read_reception_array(serialize_message(message), ARRIVAL_NS) == sent


@few
@given(times, names, st.lists(st.tuples(names, names, numbers, numbers), min_size=1, max_size=5))
def test_differences_come_back_as_they_were_sent(time_ns, tag, rows):
    sent = [Difference(time_ns, tag, *row) for row in rows]
    data = serialize_message(ros_message(Differences(sent)))
    assert read_difference_array(data, ARRIVAL_NS) == sent


def test_a_reception_without_a_stamp_takes_its_arrays_or_else_its_arrival():
    message = ros_message(Receptions([Reception(0, "a", "b", 1, 2, 3)]))
    assert read_reception_array(serialize_message(message), ARRIVAL_NS)[0].time_ns == ARRIVAL_NS
    set_stamp(message.header.stamp, 5)
    assert read_reception_array(serialize_message(message), ARRIVAL_NS)[0].time_ns == 5


@pytest.mark.parametrize(
    ("read", "parcel"),
    [
        (read_reception_array, Receptions([Reception(1, "a", "b", 1, 2, 3)] * 2)),
        (read_difference_array, Differences([Difference(1, "t", "a", "b", 2.0)] * 2)),
    ],
)
def test_a_message_that_is_cut_short_is_unreadable(read, parcel):
    data = serialize_message(ros_message(parcel))
    for length in range(4, len(data) - 4):
        with pytest.raises(wire.UNREADABLE):
            read(data[:length], ARRIVAL_NS)
