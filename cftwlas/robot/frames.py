"""Rotations, and the ways between the robot's frames: the odometry's, the base's, a sensor's.

Angles are roll, pitch and yaw about the fixed axes x, y and z, in that order (REP 103).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from transforms3d.euler import euler2mat, euler2quat, quat2euler

from cftwlas.records import Vector


def rotation(roll: float, pitch: float, yaw: float) -> NDArray[np.float64]:
    """The 3 × 3 matrix Rz(yaw) Ry(pitch) Rx(roll), from the turned frame to the fixed one."""
    return np.asarray(euler2mat(roll, pitch, yaw))


def angles(x: float, y: float, z: float, w: float) -> Vector:
    """Roll, pitch and yaw of a quaternion of any length, in ROS's order of components."""
    roll, pitch, yaw = quat2euler((w, x, y, z))
    return roll, pitch, yaw


def quaternion(yaw: float) -> tuple[float, float, float, float]:
    """Of a turn about z, in ROS's order of components."""
    w, x, y, z = euler2quat(0.0, 0.0, yaw).tolist()
    return x, y, z, w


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
