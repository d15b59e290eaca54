"""Every setting, stated once. ROS parameters, command flags and the docs derive from here."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from cftwlas.errors import InputError
from cftwlas.records import MAX_ID_LENGTH, MAX_TAGS, Vector

Kind = Literal["float", "int", "bool", "text", "id", "ids", "floats"]

# As YAML spells them.
_TRUE = ("true", "yes", "on", "y", "1")
_FALSE = ("false", "no", "off", "n", "0")


@dataclass(frozen=True)
class Spec:
    """What one setting takes, and what to tell a user about it."""

    kind: Kind
    help: str
    unit: str = ""
    bounds: tuple[float, float] = (-1e9, 1e9)
    choices: tuple[str, ...] = ()
    length: int = 0  # of a list of floats
    optional: bool = False  # None, NaN or an empty text leave it unset
    live: bool = True  # may change while a node runs
    node_only: bool = False  # has no effect on the commands, and so no flag


def _setting(default: Any, kind: Kind, text: str, unit: str = "", **more: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(kind, text, unit, **more)})


def _sigma(default: float, text: str, unit: str = "m", least: float = 0.0) -> Any:
    return _setting(default, "float", text, unit, bounds=(least, 1e4))


@dataclass(frozen=True)
class Settings:
    """Checked on construction, which also takes values as YAML and command lines spell them."""

    anchors: str = _setting("", "text", "Path of the anchor file.", live=False)
    frame_id: str = _setting("map", "text", "Frame of all positions given out.", live=False)
    tick_period: float = _setting(
        1 / 63.8976e9, "float", "Length of one tick of the radios' counters.", "s",
        bounds=(1e-16, 1e-3), live=False,
    )  # fmt: skip
    counter_bits: int = _setting(
        40, "int", "Width at which the time stamps wrap.", "bits", bounds=(16, 64), live=False
    )
    request_sigma: float = _sigma(0.16, "Error of a request's time of arrival.", least=1e-6)
    response_sigma: float = _sigma(0.16, "Error of a response's time of arrival.", least=1e-6)
    range_sigma: float = _sigma(0.115, "Error of a range that a radio gives.", least=1e-6)
    range_bias: float = _setting(
        0.0, "float", "What every measured distance has too much.", "m", bounds=(-1e4, 1e4)
    )
    range_bias_sigma: float = _sigma(0.1, "Slow error common to all ranges; 0 for ideal radios.")
    anchor_bias_sigma: float = _sigma(
        0.07, "Slow error of each anchor's ranges, which a track cannot average away."
    )
    time_offset: float = _setting(
        0.0, "float", "Added to every stamp; negative for a driver that stamps late.", "s",
        bounds=(-4e9, 4e9),
    )  # fmt: skip
    height: float | None = _setting(
        None, "float", "The antenna's z in the anchors' frame, when it is known.", "m",
        optional=True,
    )  # fmt: skip
    tag_side: str = _setting(
        "auto", "text",
        "Where the tag is when the anchors lie in one plane; auto favours below high ones.",
        choices=("auto", "below", "above"),
    )  # fmt: skip
    speed_sigma: float = _sigma(2.0, "Prior on the velocity within a cycle; 0 is none.", "m/s")
    acceleration_sigma: float = _sigma(
        0.8, "Scales the horizontal acceleration of the track's motion modes.", "m/s", 1e-4
    )
    vertical_acceleration_sigma: float = _sigma(
        0.04, "The same for its vertical velocity, while it does not climb.", "m/s", 1e-4
    )
    anchor_clocks: str = _setting(
        "auto", "text", "Whether the anchors share a clock; network ties theirs together by radio.",
        choices=("auto", "synchronized", "free_running", "network"), live=False,
    )  # fmt: skip
    anchor_sync_sigma: float = _sigma(0.0, "Error left in the anchors' synchronization.")
    reference_anchor: str = _setting(
        "", "id", "Free-running anchor that the clock is reported against; empty picks one."
    )
    method: str = _setting(
        "robust", "text", "Solver for cycles of synchronized anchors.",
        choices=("robust", "paper", "gauss_newton"),
    )  # fmt: skip
    cycle_timeout: float = _setting(
        0.15, "float", "How long an incomplete cycle waits after its latest answer.", "s",
        bounds=(1e-3, 60.0),
    )  # fmt: skip
    site_pose: tuple[float, ...] = _setting(
        (0.0,) * 6, "floats", "The anchors' frame in frame_id: x, y, z, roll, pitch, yaw.",
        "m, rad", length=6,
    )  # fmt: skip
    tags: tuple[str, ...] = _setting((), "ids", "The tags to serve; empty serves all.", live=False)
    workers: int = _setting(
        1, "int", "How many localizers share the tags.", bounds=(1, 64), live=False, node_only=True
    )
    worker: int = _setting(
        0, "int", "Which of them this is, from 0.", bounds=(0, 63), live=False, node_only=True
    )
    tag_id: str = _setting(
        "", "id", "The tag that the single-tag outputs follow; empty is the only one heard.",
        live=False,
    )  # fmt: skip
    per_tag_topics: bool = _setting(
        False, "bool", "Also publish each tag under tag_<id>/.", live=False, node_only=True
    )
    publish_tf: bool = _setting(
        False, "bool", "Publish frame_id -> tag_<id> on /tf.", live=False, node_only=True
    )
    base_frame_id: str = _setting(
        "base_link", "text", "The robot's frame, in which antenna offsets are given.", live=False,
    )  # fmt: skip
    antenna_offset: tuple[float, ...] = _setting(
        (0.0,) * 3, "floats", "Where the antenna of tag_id is on the robot: x, y, z.", "m",
        length=3, bounds=(-1e3, 1e3),
    )  # fmt: skip
    second_tag_id: str = _setting(
        "", "id", "A second tag on the same robot, which gives it a heading.", live=False,
    )  # fmt: skip
    second_antenna_offset: tuple[float, ...] = _setting(
        (0.0,) * 3, "floats", "Where the antenna of second_tag_id is on the robot: x, y, z.", "m",
        length=3, bounds=(-1e3, 1e3),
    )  # fmt: skip
    antennas: str = _setting(
        "", "text", "Path of a file tag,x,y,z: the tags on the robot, tracked as one body.",
        live=False,
    )  # fmt: skip
    fuse_odometry: bool = _setting(
        False, "bool", "Drive the track with the wheels and the gyro.", live=False
    )
    imu_upside_down: bool = _setting(False, "bool", "The IMU's z axis points down.")
    tf_broadcast: bool = _setting(
        False, "bool", "Publish frame_id -> odom_frame_id on /tf.", live=False, node_only=True
    )
    odom_frame_id: str = _setting("odom", "text", "The frame of the wheels' odometry.", live=False)
    transform_tolerance: float = _setting(
        0.2, "float", "How far into the future that transform is dated.", "s",
        bounds=(0.0, 60.0), node_only=True,
    )  # fmt: skip
    alert_limit: float = _setting(
        1.0, "float", "The protection level above which the robot is lost.", "m", bounds=(1e-3, 1e6)
    )
    heights: str = _setting(
        "", "text", "Path of a file tag,height, for tags that are not at `height`.", live=False
    )
    initial_pose: tuple[float, ...] | None = _setting(
        None, "floats", "The base's x, y and yaw at start-up, such as a dock's.", "m, rad",
        length=3, optional=True, live=False, node_only=True,
    )  # fmt: skip
    autostart: bool = _setting(
        True, "bool", "Become active without a lifecycle manager.", live=False, node_only=True
    )

    def __post_init__(self) -> None:
        for name, spec in SPECS.items():
            object.__setattr__(self, name, coerce(name, spec, getattr(self, name)))
        for name in ("frame_id", "base_frame_id", "odom_frame_id"):
            if not getattr(self, name):
                raise InputError(f"{name} must name a frame, and cannot be empty")
        if self.second_tag_id and self.second_tag_id == self.tag_id:
            raise InputError("second_tag_id must name another tag than tag_id")

    def offsets(self, first_tag: str | None = None) -> dict[str, Vector]:
        """The robot's antennas by tag, where no `antennas` file lists them.

        The first is `first_tag`, or else `tag_id`, in which "" stands for the first tag heard.
        """
        first = self.tag_id if first_tag is None else first_tag
        arms = {first: self.antenna_offset}
        if self.second_tag_id:
            arms[self.second_tag_id] = self.second_antenna_offset
        return {tag: (x, y, z) for tag, (x, y, z) in arms.items()}

    def updated(self, values: Mapping[str, object]) -> "Settings":
        """These settings with `values` in place: all of them, or an InputError."""
        for name in values:
            if name not in SPECS:
                raise InputError(unknown_name(name, SPECS))
        changes: dict[str, Any] = dict(values)
        return replace(self, **changes)


SPECS: dict[str, Spec] = {entry.name: entry.metadata["spec"] for entry in fields(Settings)}
PATHS = ("anchors", "antennas", "heights")  # the settings that name a file


def unknown_name(name: str, known: Iterable[str]) -> str:
    """A sentence that names a misspelt setting and the nearest valid one."""
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0.0)
    return f"unknown setting '{name}'; did you mean '{nearest[0]}'?"


def coerce(name: str, spec: Spec, value: object) -> Any:
    """`value` as the type that `spec` states, or an InputError that names the setting."""
    if spec.optional and str(value).lower() in ("none", "", "nan", ".nan", "[]", "()"):
        return None
    if spec.kind == "bool":
        if str(value).lower() not in _TRUE + _FALSE:
            raise InputError(f"{name} must be true or false, not {value!r}")
        return str(value).lower() in _TRUE
    if spec.kind == "floats":
        numbers = tuple(_number(name, spec, item) for item in _items(value))
        if len(numbers) != spec.length:
            raise InputError(f"{name} takes {spec.length} numbers, not {len(numbers)}")
        return numbers
    if spec.kind == "ids":
        ids = tuple(filter(None, (_text(name, spec, item) for item in _items(value))))
        if len(ids) > MAX_TAGS:
            raise InputError(f"{name} lists {len(ids)} ids; the limit is {MAX_TAGS}")
        return ids
    if spec.kind in ("text", "id"):
        return _text(name, spec, value)
    number = _number(name, spec, value)
    if spec.kind == "int" and not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(number) if spec.kind == "int" else number


def _items(value: object) -> list[object]:
    if isinstance(value, str):
        return [item.strip("'\"") for item in re.findall(r"[^\s,\[\]]+", value)]
    return list(value) if isinstance(value, Iterable) else [value]


def _number(name: str, spec: Spec, value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f"{name} must be a number, not {value!r}")
    low, high = spec.bounds
    if not low <= number <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g} {spec.unit}".rstrip()
                         + f", not {value}")  # fmt: skip
    return number


def _text(name: str, spec: Spec, value: object) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{name} must be text, not {value!r}; put it in quotes")
    text = str(value)
    if spec.choices and text not in spec.choices:
        raise InputError(f"{name} must be one of {', '.join(spec.choices)}, not '{text}'")
    if spec.kind != "text" and len(text) > MAX_ID_LENGTH:
        raise InputError(f"{name}: an id has at most {MAX_ID_LENGTH} characters")
    return text
