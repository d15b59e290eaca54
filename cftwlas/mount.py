"""From the antenna to the robot that carries it: `antenna_offset`, turned by a heading."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.errors import InputError
from cftwlas.frames import rotation
from cftwlas.heading import (
    MAX_AGE_S,
    TURN_RATE_SIGMA,
    Array,
    BorrowedHeadings,
    Heading,
    carried,
    from_two_tags,
)
from cftwlas.records import NS_PER_S, Vector
from cftwlas.results import UNKNOWN_VARIANCE, Fix, Motion, Notice, Status
from cftwlas.settings import Settings

# Closer than this, no radio tells two antennas apart; more likely an offset was left out.
MIN_BASELINE = 0.05  # m

# A heading this uncertain is none: its error is far from Gaussian, which would mislead a filter.
_USELESS_VARIANCE = 1.0  # rad²

# A trouble is reported while it shows in over half of about this many recent cycles.
_MEMORY = 20

_UNKNOWN = UNKNOWN_VARIANCE * np.eye(6)
_YAW = 5


class Pose(NamedTuple):
    position: Vector
    yaw: float  # zero unless measured by two tags
    covariance: Array  # 6 x 6, over x, y, z, roll, pitch, yaw


class Twist(NamedTuple):
    velocity: Vector
    yaw_rate: float  # zero unless measured by two tags
    covariance: Array
    in_base_frame: bool  # else along the axes of `frame_id`


def antenna_pose(motion: Motion) -> Pose:
    covariance = _UNKNOWN.copy()
    covariance[:3, :3] = motion.covariance[:3, :3]
    return Pose(motion.position, 0.0, covariance)


def antenna_twist(motion: Motion) -> Twist:
    covariance = _UNKNOWN.copy()
    covariance[:3, :3] = motion.covariance[3:, 3:]
    return Twist(motion.velocity, 0.0, covariance, in_base_frame=False)


def base_pose(motion: Motion, offset: Vector, heading: Heading | None) -> Pose:
    """Where the robot is, given its antenna.

    The less sure the heading, the less the position is moved and the more its covariance grows.
    With none it stays under the antenna, and the whole offset counts as error.
    """
    covariance = antenna_pose(motion).covariance
    arm = _arm(offset, heading)
    sure = math.exp(-heading.variance / 2) if heading else 0.0  # the mean cosine of its error
    doubt = 1 - sure**2
    along = np.array([arm[0], arm[1], 0.0])
    across = np.array([arm[1], -arm[0], 0.0])  # how the result moves with the yaw
    growth = doubt * np.outer(across, across) + doubt**2 * np.outer(along, along)
    yaw = 0.0
    if heading and heading.with_antenna is not None:
        yaw, slope = heading.yaw, sure * across
        growth += np.outer(slope, heading.with_antenna) + np.outer(heading.with_antenna, slope)
        # On paper the point between two antennas is known better than either. Not so in a real
        # room, where they share their slow errors.
        if (gained := -across @ growth @ across) > 0:
            growth += gained * np.outer(across, across) / (across @ across) ** 2
        covariance[_YAW, _YAW] = heading.variance
        covariance[:3, _YAW] = covariance[_YAW, :3] = (
            heading.with_antenna + slope * heading.variance
        )
    covariance[:3, :3] += growth
    x, y, z = motion.position
    position = (x - sure * arm[0], y - sure * arm[1], z - arm[2] if motion.has_z else z)
    return Pose(position, yaw, covariance)


def base_twist(motion: Motion, offset: Vector, heading: Heading | None) -> Twist:
    """How the robot moves: along its own axes, if there is a heading to tell them."""
    twist = antenna_twist(motion)
    covariance = twist.covariance
    if heading is None or heading.variance > _USELESS_VARIANCE:
        swing = (offset[0] ** 2 + offset[1] ** 2) * TURN_RATE_SIGMA**2
        covariance[:2, :2] += swing * np.eye(2)
        return twist
    to_base = rotation(heading.roll, heading.pitch, heading.yaw).T
    antenna = to_base @ motion.velocity
    swing_axis = np.array([-offset[1], offset[0], 0.0])
    sideways = np.array([-antenna[1], antenna[0], 0.0])
    covariance[:3, :3] = (
        to_base @ covariance[:3, :3] @ to_base.T
        + heading.rate_variance * np.outer(swing_axis, swing_axis)
        + heading.variance * np.outer(sideways, sideways)
    )
    covariance[:] = (covariance + covariance.T) / 2
    x, y, z = (antenna - heading.rate * swing_axis).tolist()
    if heading.with_antenna is None:
        return Twist((x, y, z), 0.0, covariance, in_base_frame=True)
    covariance[_YAW, _YAW] = heading.rate_variance
    return Twist((x, y, z), heading.rate, covariance, in_base_frame=True)


def _arm(offset: Vector, heading: Heading | None) -> list[float]:
    if heading is None:
        return list(offset)
    return list((rotation(heading.roll, heading.pitch, heading.yaw) @ offset).tolist())


class Mount:
    """One robot: the offsets of its antennas, and what was last heard of its heading."""

    def __init__(self, settings: Settings) -> None:
        self.borrowed = BorrowedHeadings()
        self._troubles = dict.fromkeys(("silent", "misfit", "vague", "none"), 0.0)
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Takes the new offsets, or raises InputError and keeps the old."""
        x, y, z = settings.antenna_offset
        baseline = (settings.second_antenna_offset[0] - x, settings.second_antenna_offset[1] - y)
        if settings.second_tag_id and settings.second_tag_id == settings.tag_id:
            raise InputError("second_tag_id must name another tag than tag_id")
        if settings.second_tag_id and math.hypot(*baseline) < MIN_BASELINE:
            raise InputError(
                f"second_antenna_offset must be at least {MIN_BASELINE} m from antenna_offset in "
                "x and y: set both to where the antennas are on the robot"
            )
        self._offset, self._baseline = (x, y, z), baseline
        self._second_id = settings.second_tag_id
        # The second tag's latest position and track. Forgotten here, as `site_pose` may be new.
        self._second: Fix | None = None
        self._second_track: tuple[int, Motion] | None = None

    def add_second(self, fix: Fix) -> None:
        if fix.motion:
            self._second = fix
        if fix.track and fix.track.status is not Status.COASTING:
            self._second_track = (fix.time_ns, fix.track.motion)

    def pose(self, time_ns: int, motion: Motion) -> Pose:
        """The robot by one cycle of each tag. A track only bridges the time between the two."""
        heading, trouble = None, ""
        if self._second_id:
            heading, trouble = self._measure(motion, self._second_alone(time_ns))
        heading = heading or self.borrowed.at(time_ns)
        if heading is None and any(self._offset[:2]):
            trouble = trouble or "none"
        for kind, share in self._troubles.items():
            self._troubles[kind] += ((kind == trouble) - share) / _MEMORY
        if heading is None and not any(self._offset):
            return antenna_pose(motion)
        return base_pose(motion, self._offset, heading)

    def odometry(self, time_ns: int, motion: Motion) -> tuple[Pose, Twist]:
        """The robot by the tracks of its tags."""
        heading = None
        if self._second_id:
            heading, _ = self._measure(motion, self._second_tracked(time_ns))
        heading = heading or self.borrowed.at(time_ns)
        if heading is None and not any(self._offset):
            return antenna_pose(motion), antenna_twist(motion)
        return base_pose(motion, self._offset, heading), base_twist(motion, self._offset, heading)

    def problems(self) -> list[Notice]:
        length = math.hypot(*self._baseline)
        texts = {
            "silent": f"no heading: second_tag_id '{self._second_id}' gives no position",
            "misfit": f"no heading: the two tags are not {length:.2f} m apart, as their offsets "
            "say; check second_tag_id, antenna_offset and second_antenna_offset",
            "vague": f"no heading: the positions are too rough for antennas {length:.2f} m apart; "
            "mount them further from each other",
            "none": "antenna_offset cannot be turned without a heading, so it counts as error; "
            "set second_tag_id, or give the topic 'heading' odometry in frame_id",
        }
        return [
            Notice(f"heading_{kind}", texts[kind], warning=True)
            for kind, share in self._troubles.items()
            if share > 0.5
        ]

    def _measure(self, first: Motion, second: Motion | None) -> tuple[Heading | None, str]:
        if second is None:
            return None, "silent"
        heading = from_two_tags(first, second, self._baseline)
        if heading is None:
            return None, "misfit"
        return (heading, "") if heading.variance <= _USELESS_VARIANCE else (None, "vague")

    def _second_alone(self, time_ns: int) -> Motion | None:
        fix = self._second
        if not fix or not fix.motion or abs(time_ns - fix.time_ns) > MAX_AGE_S * NS_PER_S:
            return None
        track = fix.track.motion if fix.track else None
        return carried(fix.motion, track, (time_ns - fix.time_ns) / NS_PER_S)

    def _second_tracked(self, time_ns: int) -> Motion | None:
        if not self._second_track or abs(time_ns - self._second_track[0]) > MAX_AGE_S * NS_PER_S:
            return None
        then_ns, motion = self._second_track
        return carried(motion, motion, (time_ns - then_ns) / NS_PER_S)
