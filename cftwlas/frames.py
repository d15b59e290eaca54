"""Rotations, and the way from the anchors' frame to `frame_id`.

Angles are roll, pitch and yaw about the fixed axes x, y and z, in that order (REP 103). They are
written out here because apt's transforms3d does not import beside NumPy 2.
"""

import math
from collections.abc import Sequence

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
