"""From the anchors' frame to `frame_id`."""

from collections.abc import Sequence

import numpy as np

from cftwlas.records import Vector
from cftwlas.results import Motion


class SiteFrame:
    """`site_pose`: x, y, z, then roll, pitch and yaw about the fixed axes (REP 103)."""

    def __init__(self, site_pose: Sequence[float]) -> None:
        self.identity = not any(site_pose)
        self._shift = np.array(site_pose[:3], dtype=float)
        self._turn = np.eye(3)
        if any(site_pose[3:]):
            from transforms3d.euler import euler2mat

            self._turn = euler2mat(*site_pose[3:], axes="sxyz")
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
