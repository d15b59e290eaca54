"""The way between the anchors' frame, in which all is estimated, and `frame_id`."""

import math
from collections.abc import Sequence

import numpy as np
from transforms3d.euler import euler2mat

from cftwlas.records import Vector
from cftwlas.results import Base, Heading, Motion


class SiteFrame:
    """`site_pose`: x, y, z, roll, pitch and yaw."""

    def __init__(self, site_pose: Sequence[float]) -> None:
        self.identity = not any(site_pose)
        self._shift = np.array(site_pose[:3], dtype=float)
        self._turn = euler2mat(*site_pose[3:])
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

    def own_yaw(self, yaw: float) -> float:
        """The other way: from `frame_id` to the anchors' frame."""
        cos, sin, _ = (math.cos(yaw), math.sin(yaw), 0.0) @ self._turn
        return math.atan2(sin, cos)
