"""Rotations, and the ways between the robot's frames: the odometry's, the base's, a sensor's.

Angles are roll, pitch and yaw about the fixed axes x, y and z, in that order (REP 103).
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from transforms3d.euler import euler2mat, euler2quat, quat2euler
from transforms3d.quaternions import quat2mat

from cftwlas.records import Vector

Matrix = NDArray[np.float64]
Quaternion = tuple[float, float, float, float]  # in ROS's order: x, y, z, w

_LENGTH_TOLERANCE = 0.1  # of a quaternion. Drivers round theirs, or leave it all zeros


def rotation(roll: float, pitch: float, yaw: float) -> Matrix:
    """The 3 × 3 matrix Rz(yaw) Ry(pitch) Rx(roll), from the turned frame to the fixed one."""
    return np.asarray(euler2mat(roll, pitch, yaw))


def is_rotation(turn: Quaternion) -> bool:
    return abs(math.hypot(*turn) - 1) < _LENGTH_TOLERANCE


def angles(turn: Quaternion) -> Vector:
    """Roll, pitch and yaw; NaN where the quaternion is no rotation."""
    if not is_rotation(turn):
        return math.nan, math.nan, math.nan
    roll, pitch, yaw = quat2euler((turn[3], *turn[:3]))
    return roll, pitch, yaw


def quaternion(yaw: float) -> Quaternion:
    """Of a turn about z."""
    w, x, y, z = euler2quat(0.0, 0.0, yaw).tolist()
    return x, y, z, w


class Planar(NamedTuple):
    """One frame in another, on the floor."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    @staticmethod
    def of(matrix: Matrix) -> "Planar":
        return Planar(matrix.item(0, 3), matrix.item(1, 3), math.atan2(matrix[1, 0], matrix[0, 0]))

    @property
    def size(self) -> float:
        """Of a step, in which a radian counts as a metre."""
        return math.hypot(*self)

    def then(self, inner: "Planar") -> "Planar":
        """Where a frame is that is at `inner` in this one."""
        shift = complex(inner.x, inner.y) * cmath.rect(1.0, self.yaw)
        yaw = math.remainder(self.yaw + inner.yaw, math.tau)
        return Planar(self.x + shift.real, self.y + shift.imag, yaw)

    def inverse(self) -> "Planar":
        return Planar(yaw=-self.yaw).then(Planar(-self.x, -self.y))

    def to(self, other: "Planar") -> "Planar":
        """The step from this frame to another, along this one's axes."""
        return self.inverse().then(other)


class Transform(NamedTuple):
    """One link of tf: where `child` is in `parent`."""

    time_ns: int
    parent: str
    child: str
    translation: Vector
    rotation: Quaternion
    static: bool = False

    @property
    def is_valid(self) -> bool:
        return is_rotation(self.rotation) and math.isfinite(sum(self.translation))

    @property
    def matrix(self) -> Matrix:
        return _matrix(self.translation, self.rotation)


@lru_cache(maxsize=64)  # most links stand still
def _matrix(translation: Vector, turn: Quaternion) -> Matrix:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = quat2mat((turn[3], *turn[:3])), translation
    return matrix


class TransformTree:
    """The latest of each link. As in tf2, a leading slash is no part of a frame's name."""

    def __init__(self) -> None:
        self._links: dict[str, Transform] = {}

    def add(self, link: Transform) -> None:
        if link.is_valid:
            self._links[link.child.lstrip("/")] = link

    def above(self, frame: str) -> dict[str, list[Transform]]:
        """A frame and its ancestors, each with the links that lead down from it to the frame."""
        ways: dict[str, list[Transform]] = {}
        way: list[Transform] = []
        while (frame := frame.lstrip("/")) not in ways:  # the links may form a loop
            ways[frame] = way
            if link := self._links.get(frame):
                frame, way = link.parent, [link, *way]
        return ways

    def lookup(self, outer: str, inner: str) -> Matrix | None:
        """The 4 × 4 pose of `inner` in `outer`; None if nothing joins the two."""
        outers, inners = self.above(outer), self.above(inner)
        for common in filter(inners.__contains__, outers):
            matrix: Matrix = np.eye(4)
            for link in outers[common]:
                matrix = np.asarray(np.linalg.solve(link.matrix, matrix))
            for link in inners[common]:
                matrix = matrix @ link.matrix
            return matrix
        return None
