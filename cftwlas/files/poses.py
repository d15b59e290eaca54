"""A pose on a path, as text files and bags both give it."""

import math

from transforms3d.euler import quat2euler

Pose = tuple[int, str, float, float, float, float]  # time_ns, tag, x, y, z and yaw


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """NaN where the quaternion is missing."""
    is_given = math.isfinite(x * x + y * y + z * z + w * w)
    return float(quat2euler((w, x, y, z))[2]) if is_given else math.nan
