"""Rotations, and the ways between frames: the anchors', `frame_id`, the odometry's, a sensor's.

Angles are roll, pitch and yaw about the fixed axes x, y and z, in that order (REP 103). They are
written out here because apt's transforms3d does not import beside NumPy 2.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftwlas.records import Hint, Vector
from cftwlas.results import Base, Heading, Motion


def rotation(roll: float, pitch: float, yaw: float) -> NDArray[np.float64]:
    """The 3 × 3 matrix Rz(yaw) Ry(pitch) Rx(roll), from the turned frame to the fixed one."""
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def angles(x: float, y: float, z: float, w: float) -> Vector:
    """Roll, pitch and yaw of a quaternion of any length, in ROS's order of components."""
    # From half the sum and half the difference of yaw and roll, which hold at a pitch of ±90° too.
    half_sum, half_difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(z - x, w + y), math.hypot(z + x, w - y)) - math.pi / 2
    roll, yaw = half_sum - half_difference, half_sum + half_difference
    return math.remainder(roll, math.tau), pitch, math.remainder(yaw, math.tau)


class SiteFrame:
    """`site_pose`: x, y, z, roll, pitch and yaw."""

    def __init__(self, site_pose: Sequence[float]) -> None:
        self.identity = not any(site_pose)
        self._shift = np.array(site_pose[:3], dtype=float)
        self._turn = rotation(*site_pose[3:])
        self._turn_both = np.kron(np.eye(2), self._turn)

    def point(self, xyz: Sequence[float]) -> Vector:
        x, y, z = (self._turn @ np.asarray(xyz, dtype=float) + self._shift).tolist()
        return x, y, z

    def motion(self, motion: Motion) -> Motion:
        if self.identity:
            return motion
        vx, vy, vz = (self._turn @ motion.velocity).tolist()
        covariance = self._turn_both @ motion.covariance @ self._turn_both.T
        # Rounding must not undo a small variance that is turned together with an unknown one.
        covariance = (covariance + covariance.T) / 2 + np.diag(1e-14 * covariance.diagonal())
        return motion._replace(
            position=self.point(motion.position), velocity=(vx, vy, vz), covariance=covariance
        )

    def heading(self, heading: Heading | None) -> Heading | None:
        if heading is None:
            return None
        x, y, _ = self._turn @ (math.cos(heading.yaw), math.sin(heading.yaw), 0.0)
        return heading._replace(yaw=math.atan2(y, x))

    def base(self, base: Base) -> Base:
        return base._replace(motion=self.motion(base.motion), heading=self.heading(base.heading))

    def hint(self, hint: Hint) -> Hint:
        """The other way: from `frame_id` to the anchors' frame."""
        if self.identity or not all(map(math.isfinite, hint)):
            return hint
        x, y, _ = (np.array([hint.x, hint.y, self._shift[2]]) - self._shift) @ self._turn
        cos, sin, _ = (math.cos(hint.yaw), math.sin(hint.yaw), 0.0) @ self._turn
        return hint._replace(x=float(x), y=float(y), yaw=math.atan2(sin, cos))


class Planar(NamedTuple):
    """One frame in another, on the floor."""

    x: float
    y: float
    yaw: float

    def less(self, inner: "Planar") -> "Planar":
        """A frame's parent, given that frame here and as `inner` in the parent."""
        yaw = math.remainder(self.yaw - inner.yaw, math.tau)
        cos, sin = math.cos(yaw), math.sin(yaw)
        x, y = cos * inner.x - sin * inner.y, sin * inner.x + cos * inner.y
        return Planar(self.x - x, self.y - y, yaw)


class StaticFrames:
    """How the rigid parts of a robot are turned against each other."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, NDArray[np.float64]]] = {}
        self._last: tuple[str, str, Vector | None] | None = None

    def add(self, parent: str, child: str, roll_pitch_yaw: Vector) -> None:
        if all(map(math.isfinite, roll_pitch_yaw)):
            self._parents[child.lstrip("/")] = parent.lstrip("/"), rotation(*roll_pitch_yaw)
            self._last = None

    def up(self, base: str, sensor: str) -> Vector | None:
        """The base's z axis along the sensor's axes; None if nothing joins the two."""
        if not self._last or self._last[:2] != (base, sensor):
            (root, base_turn), (other_root, sensor_turn) = self._rooted(base), self._rooted(sensor)
            x, y, z = (base_turn[:, 2] @ sensor_turn).round(12).tolist()
            self._last = base, sensor, (x, y, z) if root == other_root else None
        return self._last[2]

    def _rooted(self, frame: str) -> tuple[str, NDArray[np.float64]]:
        frame, turn = frame.lstrip("/"), rotation(0.0, 0.0, 0.0)
        for _ in self._parents:  # at most, should the links form a loop
            if frame not in self._parents:
                break
            frame, step = self._parents[frame]
            turn = step @ turn
        return frame, turn
