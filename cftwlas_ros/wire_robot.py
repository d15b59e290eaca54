"""The robot's frequent messages as the library's records, read from their bytes as `wire` does."""

from struct import Struct
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import Imu

from cftwlas.files.message_records import sigma_of
from cftwlas.records import Wheels
from cftwlas.robot.frames import Planar, Transform, angles
from cftwlas.robot.odometry import Odometry, Spin
from cftwlas_ros.wire import START, native, stamp_at, string_at

_STAMP_BYTES = 8
_COUNT = Struct("<I")
# x, y, the quaternion; vx, vy, wz; the variances of those three. A double has eight bytes.
_ODOMETRY = Struct("<2d 8x 4d 288x 2d 24x d d 48x d 216x d")
# Past the orientation and its covariance: the rates of turn, and their three variances.
_IMU = Struct("<104x 3d d 24x d 24x d")
_TRANSFORM = Struct("<7d")


def read_odometry(data: bytes, arrival_ns: int) -> list[Odometry]:
    data = native(data, OdometryMessage)
    time_ns, frame, at = _header(data, START, arrival_ns)
    child, at = string_at(data, at)
    x, y, qx, qy, qz, qw, vx, vy, wz, *variances = _ODOMETRY.unpack_from(data, _aligned(at))
    wheels = Wheels(time_ns, vx, vy, wz, *map(sigma_of, variances))
    return [Odometry(wheels, Planar(x, y, angles((qx, qy, qz, qw))[2]), frame, child)]


def read_imu(data: bytes, arrival_ns: int) -> list[Spin]:
    data = native(data, Imu)
    time_ns, frame, at = _header(data, START, arrival_ns)
    x, y, z, xx, yy, zz = _IMU.unpack_from(data, _aligned(at))
    return [Spin(time_ns, frame, (x, y, z), (xx, yy, zz))]


def read_transforms(kind: Any, data: bytes, arrival_ns: int) -> list[Transform]:
    """`kind` is tf2_msgs/TFMessage, which not every installation has."""
    data, at, links = native(data, kind), START + _COUNT.size, []
    for _ in range(*_COUNT.unpack_from(data, START)):
        time_ns, parent, at = _header(data, at, arrival_ns)
        child, at = string_at(data, at)
        x, y, z, qx, qy, qz, qw = _TRANSFORM.unpack_from(data, at := _aligned(at))
        links.append(Transform(time_ns, parent, child, (x, y, z), (qx, qy, qz, qw)))
        at += _TRANSFORM.size
    return links


def _header(data: bytes, at: int, arrival_ns: int) -> tuple[int, str, int]:
    return stamp_at(data, at, arrival_ns)[0], *string_at(data, at + _STAMP_BYTES)


def _aligned(at: int) -> int:
    return START + ((at - START + 7) & ~7)
