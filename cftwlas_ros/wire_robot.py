"""The robot's own messages as the library's records. The frequent ones are read as `wire` does."""

import math
from struct import Struct
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import Imu

from cftwlas.records import Hint, Vector, Wheels
from cftwlas.results import Heading
from cftwlas.robot.frames import Planar, angles
from cftwlas.robot.navigation import Odometry, Spin
from cftwlas.robot.poses import Attitude
from cftwlas_ros.wire import START, native, stamp_at, string_at

_QUATERNION_TOLERANCE = 0.1
_STAMP_BYTES = 8

# x, y, the quaternion; vx, vy, wz; the variances of those three. A double has eight bytes.
_ODOMETRY = Struct("<2d 8x 4d 288x 2d 24x d d 48x d 216x d")
# Past the orientation and its covariance: the rates of turn, and their three variances.
_IMU = Struct("<104x 3d d 24x d 24x d")


def read_odometry(data: bytes, arrival_ns: int) -> Odometry:
    data = native(data, OdometryMessage)
    time_ns, frame, at = _header(data, arrival_ns)
    _, at = string_at(data, at)
    x, y, qx, qy, qz, qw, vx, vy, wz, *variances = _ODOMETRY.unpack_from(data, _aligned(at))
    wheels = Wheels(time_ns, vx, vy, wz, *map(_sigma, variances))
    return Odometry(wheels, Planar(x, y, _angles(qx, qy, qz, qw)[2]), frame)


def read_imu(data: bytes, arrival_ns: int) -> Spin | None:
    """None from an IMU that says that it has no gyro."""
    data = native(data, Imu)
    time_ns, frame, at = _header(data, arrival_ns)
    x, y, z, xx, yy, zz = _IMU.unpack_from(data, _aligned(at))
    return None if xx == -1 else Spin(time_ns, frame, (x, y, z), (xx, yy, zz))


def attitude_of(message: Any) -> Attitude:
    """Of a nav_msgs/Odometry."""
    roll, pitch, yaw = angles_of(message.pose.pose.orientation)
    variance, rate_variance = message.pose.covariance[-1], message.twist.covariance[-1]
    heading = Heading(yaw, float(variance), message.twist.twist.angular.z, float(rate_variance))
    return Attitude(heading, False, roll, pitch)


def hint_of(message: Any, time_ns: int) -> Hint:
    """Of a geometry_msgs/PoseWithCovarianceStamped."""
    pose, sigma = message.pose.pose, _sigma(message.pose.covariance[-1])
    return Hint(time_ns, pose.position.x, pose.position.y, angles_of(pose.orientation)[2], sigma)


def angles_of(quaternion: Any) -> Vector:
    return _angles(quaternion.x, quaternion.y, quaternion.z, quaternion.w)


def _angles(x: float, y: float, z: float, w: float) -> Vector:
    """NaN where the quaternion is no rotation."""
    valid = abs(math.hypot(x, y, z, w) - 1) < _QUATERNION_TOLERANCE
    return angles(x, y, z, w) if valid else (math.nan, math.nan, math.nan)


def _sigma(variance: float) -> float:
    return math.sqrt(variance) if variance > 0 else 0.0


def _header(data: bytes, arrival_ns: int) -> tuple[int, str, int]:
    return stamp_at(data, START, arrival_ns)[0], *string_at(data, START + _STAMP_BYTES)


def _aligned(at: int) -> int:
    return START + ((at - START + 7) & ~7)
