"""Poses that the robot is told of, or remembers. Each counts only once the ranges agree with it."""

import math
from typing import NamedTuple

from cftwlas.records import NS_PER_S, Vector
from cftwlas.robot.frames import Planar
from cftwlas.robot.odometry import GAP_NS, Place

# Nobody aims better than RViz claims, and driving must still be able to overrule a hint.
LEAST_SIGMA_RAD = math.radians(15.0)
_DRIFT_RAD2_PER_M = 3e-3  # of odometry that nothing checks; a radian counts as a metre
_CLICK_M = 1.0  # how far off a hint's position may be
_SWING_M = 0.4  # and how far, where a wrong heading could be what puts the antenna off
_NOISE_M = 0.15
_AT_ORIGIN_M = 0.1
_RESTART_NS = 60 * NS_PER_S  # too short to switch a robot off, turn it round and boot it


class Hint(NamedTuple):
    """Where the base is believed to be, in `frame_id`."""

    pose: Planar
    yaw_sigma: float = 0.0
    place: Place | None = None  # of the odometry then, which carries the hint along from there

    def carried(self, place: Place) -> "Hint | None":
        """The hint at a later place. None if the odometry may have started afresh in between."""
        before = self.place
        if before and before.on_tf and not place.on_tf:
            return self  # it waits for the transform
        if before and not self.is_recent(place.time_ns) and not _ran_on(before, place):
            return None
        if before is None or place.leapt or before.on_tf != place.on_tf:
            return self._replace(place=place)
        step = before.pose.to(place.pose)
        sigma = math.sqrt(self.yaw_sigma**2 + _DRIFT_RAD2_PER_M * step.size)
        return Hint(self.pose.then(step), sigma, place)

    def is_recent(self, time_ns: int) -> bool:
        return self.place is None or abs(time_ns - self.place.time_ns) <= GAP_NS

    def miss(self, arm: Vector, antenna: Vector) -> float:
        """How far it would put an antenna from where that is; zero if the two agree."""
        miss = math.dist(self.pose.then(Planar(*arm[:2]))[:2], antenna[:2])
        in_reach = math.dist(self.pose[:2], antenna[:2]) < math.hypot(*arm[:2]) + _NOISE_M
        return 0.0 if miss < (_SWING_M if in_reach else _CLICK_M) else miss


def _ran_on(before: Place, after: Place) -> bool:
    """Odometry starts at its origin, so only the time can tell for a robot that was there."""
    if (gap_ns := after.time_ns - before.time_ns) < 0:
        return False
    if before.pose.size < _AT_ORIGIN_M:
        return gap_ns < _RESTART_NS
    return before.pose.to(after.pose).size < after.pose.size
