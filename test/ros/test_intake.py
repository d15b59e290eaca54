"""The localizer's input where rclpy or the middleware is not as we know it."""

import pytest
from pace import slow
from ros.room import PERIOD_NS, SPOT, ranges, xyz

from cftwlas_ros.conversions import ros_message, set_stamp
from cftwlas_ros.intake import really_lost

BURST = 3000

# Python runs this as it starts. rclpy's own modules keep what they have imported by then.
OTHER_RCLPY = """
import rclpy.executors, rclpy.node, rclpy.serialization, rclpy.signals
from rclpy.impl import implementation_singleton as internals

real = internals.rclpy_implementation

class Other:
    def __getattr__(self, name):
        return {} if name == "WaitSet" else getattr(real, name)

internals.rclpy_implementation = Other()
"""


@pytest.mark.parametrize("wait_set", ["real.absent", slow("(lambda context: None)")])
def test_with_other_internals_it_still_localizes_and_sheds_overload(graph, start_room, wait_set):
    (graph.folder / "sitecustomize.py").write_text(OTHER_RCLPY.format(wait_set))
    graph.environment["PYTHONPATH"] = f"{graph.folder}:{graph.environment.get('PYTHONPATH', '')}"
    room = start_room()
    assert xyz(room.latest(room.poses).pose.pose.position) == pytest.approx(SPOT, abs=0.01)
    assert room.process.log.count("this rclpy differs") == 1
    message = ros_message(ranges(room.time_ns))

    for _ in range(BURST):
        room.time_ns += PERIOD_NS
        set_stamp(message.header.stamp, room.time_ns)
        message.cycle += 1
        room.input.publish(message)
    assert xyz(room.latest(room.poses).pose.pose.position) == pytest.approx(SPOT, abs=0.01)
    assert len(room.fixes) < BURST  # it did not work through the whole backlog


def test_with_the_internals_that_we_know_it_takes_the_shortcut(start_room):
    room = start_room()
    room.latest(room.poses, cycles=3)
    assert "this rclpy differs" not in room.process.log


def test_a_message_out_of_order_is_not_two_billion_lost_ones():
    assert [really_lost(reported) for reported in (5, 2147483647, 2147483649)] == [5, 0, 2]
    assert really_lost(2**64 - 2) < 5  # two of them, summed in an int32 and widened to a size_t
