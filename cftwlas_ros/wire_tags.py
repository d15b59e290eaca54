"""Whose a message is, from its CDR bytes, with nothing else read. The layouts are wire.py's."""

from collections.abc import Container
from struct import Struct

from cftwlas_ros.msg import ReceptionArray, TwoWayToaArray
from cftwlas_ros.wire import START, native, string_at

_uint32 = Struct("<I").unpack_from
_EXCHANGE_NUMBERS, _RECEPTION_NUMBERS = 56, 28  # bytes, which begin on a multiple of eight


def tags_in(data: bytes, kind: type, anchors: Container[str]) -> set[str]:
    """For a packet between two anchors, one of these stands in the tag's place."""
    data = native(data, kind)
    at = _past_string(data, START + 8)
    if kind is not TwoWayToaArray and kind is not ReceptionArray:
        return {string_at(data, at)[0]}
    (count,), at, tags = _uint32(data, at), at + 4, set()
    for _ in range(count):
        first, at = string_at(data, _past_string(data, at + 8))
        if kind is TwoWayToaArray:
            at = _aligned(_past_string(data, at) + 4) + _EXCHANGE_NUMBERS
        else:
            second, at = string_at(data, at)
            first, at = second if first in anchors else first, _aligned(at + 5) + _RECEPTION_NUMBERS
        tags.add(first)
    return tags


def _past_string(data: bytes, at: int) -> int:
    return int(at + 4 + _uint32(data, at)[0] + 3) & ~3


def _aligned(at: int) -> int:
    return START + ((at - START + 7) & ~7)
