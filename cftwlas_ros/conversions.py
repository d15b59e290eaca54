"""The fields that `cftwlas.files.messages` gives, as rclpy's messages."""

from array import array
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

from builtin_interfaces.msg import Time
from sensor_msgs.msg import Range as RangeMessage

from cftwlas.files import messages
from cftwlas.files.message_records import stamp_ns as stamp_ns
from cftwlas.files.messages import LATEST_NS, Fields
from cftwlas.files.parcels import Parcel, topic_of
from cftwlas.records import NS_PER_S
from cftwlas_ros import msg

# By the names that `topic_of` gives.
MEASUREMENT_TYPES = {
    "toa": msg.TwoWayToa,
    "toa_array": msg.TwoWayToaArray,
    "range_array": msg.AnchorRangeArray,
    "range": RangeMessage,
    "reception_array": msg.ReceptionArray,
    "difference_array": msg.RangeDifferenceArray,
}

# By rclpy's names of types. Humble asserts that each value has its field's type, and fits.
_CASTS: dict[str, Callable[[Any], Any]] = {
    "double": float,
    "float": messages.as_float32,
    "uint32": partial(messages.as_unsigned, bits=32),
    "uint64": partial(messages.as_unsigned, bits=64),
    "sequence<double>": partial(array, "d"),
}


def set_stamp(stamp: Time, time_ns: int) -> None:
    """Times that a stamp cannot hold become the nearest that it can."""
    stamp.sec, stamp.nanosec = divmod(min(max(time_ns, 0), LATEST_NS), NS_PER_S)


def ros_message(parcel: Parcel) -> Any:
    return filled(MEASUREMENT_TYPES[topic_of(parcel)](), messages.measurement(parcel)[1])


def filled(message: Any, fields: Fields) -> Any:
    """In place, since making a message costs more than sending it."""
    for name, kind in _kinds(message.__class__):
        if name not in fields:
            continue
        value = fields[name]
        if cast := _CASTS.get(kind):
            setattr(message, name, cast(value))
        elif isinstance(value, dict):
            filled(getattr(message, name), value)
        elif kind == "builtin_interfaces/Time":
            set_stamp(getattr(message, name), value)
        elif "/" in kind:  # a list of messages
            items = getattr(message, name)[: len(value)]
            items += [_item_type(kind)() for _ in value[len(items) :]]
            setattr(message, name, [*map(filled, items, value)])
        elif kind.endswith("]"):  # a covariance
            getattr(message, name)[:] = value
        else:
            setattr(message, name, value)
    return message


@cache
def _kinds(message_type: Any) -> list[tuple[str, str]]:
    return list(message_type.get_fields_and_field_types().items())


@cache
def _item_type(kind: str) -> Any:
    """Of such as `sequence<cftwlas_ros/ClockOffset, 1>`."""
    package, name = kind.removeprefix("sequence<").rstrip(">").partition(",")[0].split("/")
    return getattr(import_module(f"{package}.msg"), name)
