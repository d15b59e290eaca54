"""The one form to which rows, JSON and messages are flattened: texts by name."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

Record = dict[str, str]  # what is empty is left out
Records = Iterator[tuple[int, Record | ValueError]]  # each with its line, or its damage

ARRIVAL = "arrival_ns"  # the field that a message gets for when it was received
MAX_DEPTH = 8
MAX_ITEMS = 256  # in one array; a longer one is a scan or an image
MAX_FIELDS = 4096
MAX_NAME = 200  # characters
_OTHER_PACKAGES = (
    "cftwlas_ros", "diagnostic_msgs", "geometry_msgs", "nav_msgs", "rcl_interfaces", "tf2_msgs",
    "rosgraph_msgs", "sensor_msgs", "visualization_msgs",
)  # fmt: skip
JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
# As Python, NumPy and ROS print one: `(1, 2)`, `[1. 2.]` or `array('f', [1, 2])`.
_ARRAY = re.compile(r"(?:array\((?:'\w', )?)?[\[(]([^\[\](){}]*)[\])]\)?")


def is_array(text: str) -> bool:
    return _ARRAY.fullmatch(text) is not None


def flatten(value: Any, prefix: str = "") -> Record:
    """The fields of parsed JSON or of a message, under names such as `nodes.0.id`."""
    leaves = islice(_leaves(value, prefix, "", MAX_DEPTH), MAX_FIELDS)
    return {name: text for name, text in leaves if text and len(name) <= MAX_NAME}


def may_hold_ranges(kind: str) -> bool:
    """Whether a topic of this message type is worth a look."""
    return kind == "sensor_msgs/msg/Range" or kind.partition("/")[0] not in _OTHER_PACKAGES


def message_record(topic: str, message: Any, arrival_ns: int) -> Record:
    """Takes the messages of rclpy and of rosbags alike."""
    return {**flatten(message, topic + "/"), ARRIVAL: str(arrival_ns)}


def _leaves(value: Any, name: str, dot: str, depth: int) -> Iterator[tuple[str, str]]:
    if isinstance(value, str) and value.startswith(("{", "[{")):  # JSON, sent as a string
        value = _json(value)
    elif isinstance(value, str) and (array := _ARRAY.fullmatch(value)):
        value = [item.strip("'\"") for item in re.split(r"\s*[,;]\s*|\s+", array[1].strip())]
    if isinstance(value, str | int | float):
        yield name, str(value).strip()
    elif depth:
        for key, child in _children(value):
            yield from _leaves(child, f"{name}{dot}{key}"[: MAX_NAME + 1], ".", depth - 1)


def _children(value: Any) -> Iterable[tuple[object, Any]]:
    if isinstance(value, Mapping):
        return ((key.replace("\0", ""), child) for key, child in value.items())
    if hasattr(value, "get_fields_and_field_types"):
        return ((key, getattr(value, key)) for key in value.get_fields_and_field_types())
    if hasattr(value, "__dataclass_fields__"):
        fields = value.__dataclass_fields__  # its constants have defaults, and are on its class
        return ((key, getattr(value, key)) for key in fields if not hasattr(type(value), key))
    if hasattr(value, "__len__") and len(value) <= MAX_ITEMS:
        return enumerate(value.tolist() if hasattr(value, "tolist") else value)
    return ()


def _json(text: str) -> Any:
    """The object that the text starts with, its numbers left as they are written; or None."""
    try:
        return JSON.raw_decode(text)[0]
    except (ValueError, RecursionError):
        return None
