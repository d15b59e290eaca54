"""Input messages as the library's records.

rclpy makes three Python objects for each exchange, which takes longer than solving the cycle. So
our own messages, whose layout is fixed, are read straight from their CDR bytes: after a header of
four bytes, each field is aligned to its own size, and a string is its length, its text and a NUL.
"""

from struct import Struct
from struct import error as StructError
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Range as RangeMessage

from cftwlas.files.message_records import standard_range
from cftwlas.records import NS_PER_S, Answer, Exchange, Message, Range
from cftwlas_ros.msg import AnchorRangeArray, TwoWayToa, TwoWayToaArray

# What the functions here raise for bytes that are no such message.
UNREADABLE = (StructError, UnicodeDecodeError, RuntimeError)

_LITTLE_ENDIAN_CDR = b"\x00\x01"
START = 4

_header = Struct("<iII").unpack_from  # seconds, nanoseconds, the length of frame_id
_uint32 = Struct("<I").unpack_from
_two_uint32 = Struct("<II").unpack_from
_EXCHANGE_NUMBERS = Struct("<4Q6f")
_RANGE_NUMBERS = Struct("<4f")


def read_toa(data: bytes, arrival_ns: int) -> Message:
    return _exchange(native(data, TwoWayToa), START, arrival_ns)[0]


def read_toa_array(data: bytes, arrival_ns: int) -> Message:
    data = native(data, TwoWayToaArray)
    time_ns, at = stamp_at(data, START, arrival_ns)
    (count,) = _uint32(data, at)
    at += 4
    answers: list[Answer] = []
    for _ in range(count):
        exchange, at = _exchange(data, at, time_ns)
        answers.append(exchange)
    return answers


def read_range_array(data: bytes, arrival_ns: int) -> Message:
    data = native(data, AnchorRangeArray)
    time_ns, at = stamp_at(data, START, arrival_ns)
    tag, at = string_at(data, at)
    cycle, count = _two_uint32(data, at)
    at += 8
    answers: list[Answer] = []
    for _ in range(count):
        anchor, at = string_at(data, at)
        answers.append(Range(time_ns, tag, cycle, anchor, *_RANGE_NUMBERS.unpack_from(data, at)))
        at += _RANGE_NUMBERS.size
    return answers


def read_range(data: bytes, arrival_ns: int, tag: str) -> Message:
    """A sensor_msgs/Range. rclpy reads this one, since its layout depends on the ROS release."""
    return standard_range(deserialize_message(data, RangeMessage), arrival_ns, tag)


def native(data: bytes, kind: Any) -> bytes:
    if data[:2] == _LITTLE_ENDIAN_CDR:
        return data
    return bytes(serialize_message(deserialize_message(data, kind)))


def stamp_at(data: bytes, at: int, default_ns: int) -> tuple[int, int]:
    seconds, nanoseconds, length = _header(data, at)
    return seconds * NS_PER_S + nanoseconds or default_ns, (at + 12 + length + 3) & ~3


def string_at(data: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + _uint32(data, at)[0]
    return data[at + 4 : end - 1].decode(), (end + 3) & ~3


def _exchange(data: bytes, at: int, default_ns: int) -> tuple[Exchange, int]:
    time_ns, at = stamp_at(data, at, default_ns)
    tag, at = string_at(data, at)
    anchor, at = string_at(data, at)
    (cycle,) = _uint32(data, at)
    at = START + ((at + 4 - START + 7) & ~7)
    numbers = _EXCHANGE_NUMBERS.unpack_from(data, at)
    return Exchange(time_ns, tag, cycle, anchor, *numbers), at + _EXCHANGE_NUMBERS.size
