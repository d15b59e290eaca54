"""Receptions and range differences from their CDR bytes, read as in wire.py."""

from struct import Struct

from cftwlas.records import Difference, Reception
from cftwlas_ros.msg import RangeDifferenceArray, ReceptionArray
from cftwlas_ros.wire import START, native, stamp_at, string_at

_COUNT = Struct("<I")
_SEQUENCE = Struct("<I?")  # and has_tx
_RECEPTION_NUMBERS = Struct("<2Q3f")
_DIFFERENCE_NUMBERS = Struct("<2f")


def read_reception_array(data: bytes, arrival_ns: int) -> list[Reception]:
    data = native(data, ReceptionArray)
    array_ns, at = stamp_at(data, START, arrival_ns)
    (count,) = _COUNT.unpack_from(data, at)
    at += _COUNT.size
    receptions = []
    for _ in range(count):
        time_ns, at = stamp_at(data, at, array_ns)
        sender, at = string_at(data, at)
        receiver, at = string_at(data, at)
        sequence, has_tx = _SEQUENCE.unpack_from(data, at)
        at = START + ((at + _SEQUENCE.size - START + 7) & ~7)
        tx, *rest = _RECEPTION_NUMBERS.unpack_from(data, at)
        at += _RECEPTION_NUMBERS.size
        receptions.append(
            Reception(time_ns, sender, receiver, sequence, tx if has_tx else None, *rest)
        )
    return receptions


def read_difference_array(data: bytes, arrival_ns: int) -> list[Difference]:
    data = native(data, RangeDifferenceArray)
    time_ns, at = stamp_at(data, START, arrival_ns)
    tag, at = string_at(data, at)
    (count,) = _COUNT.unpack_from(data, at)
    at += _COUNT.size
    differences = []
    for _ in range(count):
        anchor, at = string_at(data, at)
        reference, at = string_at(data, at)
        numbers = _DIFFERENCE_NUMBERS.unpack_from(data, at)
        at += _DIFFERENCE_NUMBERS.size
        differences.append(Difference(time_ns, tag, anchor, reference, *numbers))
    return differences
