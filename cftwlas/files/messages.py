"""Records and results as the fields of ROS messages: one mapping for topics and for bags.

rclpy and rosbags each have message classes of their own, and each builds them from these fields.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cftwlas.files.bags import types
from cftwlas.files.parcels import Differences, Parcel, Receptions, records_in
from cftwlas.records import NS_PER_S, Answer, Exchange, Range, Reception
from cftwlas.results import UNKNOWN_VARIANCE, Array, Clock, Fix, Motion
from cftwlas.robot.frames import quaternion
from cftwlas.robot.poses import CENTRE, Pose, Twist
from cftwlas.settings import Settings

# A message as nested dicts, with each stamp in ns. What its type lacks is ignored.
Fields = Mapping[str, Any]

LATEST_NS = 2**31 * NS_PER_S - 1  # a stamp's seconds are an int32
_LARGEST_FLOAT32 = 3.4e38
_NO_MOTION = Motion(CENTRE, CENTRE, UNKNOWN_VARIANCE * np.eye(6), False, False)

# Keeps x, y and yaw apart from z, roll and pitch. robot_localization's two_d_mode overwrites the
# variance of z but not its covariances, and what is left then makes its filter diverge.
_IN_PLANE = np.array([True, True, False, False, False, True])
_UNCOUPLED = np.equal.outer(_IN_PLANE, _IN_PLANE).astype(float)


def as_float32(value: float) -> float:
    """A finite value that does not fit is made infinite."""
    return math.copysign(math.inf, value) if abs(value) > _LARGEST_FLOAT32 else float(value)


def as_unsigned(value: int | None, bits: int) -> int:
    """Counters wrap, and one that is not known is zero."""
    return int(value or 0) % (1 << bits)


def header(time_ns: int, frame: str = "") -> dict[str, Any]:
    return {"header": {"stamp": time_ns, "frame_id": frame}}


def measurement(parcel: Parcel) -> tuple[str, Fields]:
    """Its type, and its fields."""
    first = header(min(record.time_ns for record in records_in(parcel)))
    if isinstance(parcel, Receptions):
        return types.RECEPTION_ARRAY, {**first, "receptions": [*map(_reception, parcel.records)]}
    if isinstance(parcel, Differences):
        rows = [
            {**one._asdict(), "anchor_id": one.anchor, "reference_id": one.reference}
            for one in parcel.records
        ]
        tag = parcel.records[0].tag
        return types.DIFFERENCE_ARRAY, {**first, "tag_id": tag, "differences": rows}
    if isinstance(parcel, Range):
        values = {"range": parcel.range, "variance": parcel.sigma * parcel.sigma}
        return types.RANGE, {**header(parcel.time_ns, parcel.anchor), **values}
    if isinstance(parcel, Exchange):
        return types.TOA, _answer(parcel)
    answers = [_answer(answer) for answer in parcel if type(answer) is type(parcel[0])]
    if isinstance(parcel[0], Exchange):
        return types.TOA_ARRAY, {**first, "exchanges": answers}
    return types.RANGE_ARRAY, {**answers[0], **first, "ranges": answers}


def _reception(one: Reception) -> Fields:
    names = {"sender_id": one.sender, "receiver_id": one.receiver, "has_tx": one.tx is not None}
    return {**one._asdict(), **header(one.time_ns), **names}


def _answer(one: Answer) -> Fields:
    return {**one._asdict(), **header(one.time_ns), "tag_id": one.tag, "anchor_id": one.anchor}


def vector(values: Sequence[float]) -> Fields:
    return dict(zip("xyz", values))


def turn(yaw: float) -> Fields:
    return dict(zip("xyzw", quaternion(yaw)))


def pose(state: Pose) -> Fields:
    """As it stands in a PoseWithCovarianceStamped or an Odometry."""
    mean = {"position": vector(state.position), "orientation": turn(state.yaw)}
    return {"pose": {"pose": mean, "covariance": _uncoupled(state.covariance)}}


def odometry(child: str, state: Pose, twist: Twist) -> Fields:
    mean = {"linear": vector(twist.velocity), "angular": {"z": twist.yaw_rate}}
    speeds = {"twist": mean, "covariance": _uncoupled(twist.covariance)}
    return {"child_frame_id": child, **pose(state), "twist": speeds}


def _uncoupled(covariance: Array) -> Array:
    return np.ravel(covariance * _UNCOUPLED)


def transform(time_ns: int, parent: str, child: str, at: Sequence[float], yaw: float) -> Fields:
    """A TFMessage of one link."""
    link = {
        "child_frame_id": child,
        "transform": {"translation": vector(at), "rotation": turn(yaw)},
    }
    return {"transforms": [{**header(time_ns, parent), **link}]}


def clock_offset(fix: Fix, clock: Clock, settings: Settings) -> Fields:
    counter = {"tick_period": settings.tick_period, "counter_bits": settings.counter_bits}
    return {**header(fix.time_ns), **clock._asdict(), **counter, "tag_id": fix.tag}


def integrity(fix: Fix, settings: Settings) -> Fields:
    alone, tracked = fix.motion or _NO_MOTION, fix.track.motion if fix.track else _NO_MOTION
    return {
        **_cycle(fix, settings),
        "protection": alone.protection,
        "protection_z": alone.protection_z,
        "track_protection": tracked.protection,
        "track_protection_z": tracked.protection_z,
        "blocked": [link.blocked for link in fix.links],
    }


def fix_of(fix: Fix, settings: Settings) -> Fields:
    fields = {**_cycle(fix, settings), "cycle": fix.cycle, "has_position": fix.motion is not None}
    for prefix, state in ("", fix), ("track_", fix.track):
        motion, clock = (state and state.motion) or _NO_MOTION, state and state.clock
        fields[f"{prefix}position"] = vector(motion.position)
        fields[f"{prefix}velocity"] = vector(motion.velocity)
        fields[f"{prefix}covariance"] = motion.covariance.ravel()
        fields[f"{prefix}clock"] = [clock_offset(fix, clock, settings)] if clock else []
    return fields | {
        "exclusions": [link.excluded for link in fix.links],
        "ranges": [link.range for link in fix.links],
        "range_sigmas": [link.sigma for link in fix.links],
        "range_delays": [link.delay for link in fix.links],
        "residuals": [link.residual for link in fix.links],
        "anchor_offsets": [link.offset for link in fix.links],
        "anchor_drifts": [link.drift for link in fix.links],
    }


def _cycle(fix: Fix, settings: Settings) -> dict[str, Any]:
    return {
        **header(fix.time_ns, settings.frame_id),
        "tag_id": fix.tag,
        "status": fix.status.value,
        "track_status": fix.track.status.value if fix.track else "",
        "anchor_ids": [link.anchor for link in fix.links],
    }
