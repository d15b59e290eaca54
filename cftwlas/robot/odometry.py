"""What a robot says of its own motion, as the wheels' and the gyro's readings that a track takes.

One rule serves topics, bags and files. The robot moves by the increments of `odom -> base` on tf,
since that is what `map -> odom` must complete. Without that transform it moves by the increments of
its odometry's pose, and by the twist only while that pose has never changed. So a twist that is
averaged, empty or along the world's axes does no harm.
"""

import cmath
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels
from cftwlas.robot.frames import Planar, Transform, TransformTree
from cftwlas.settings import Settings

GAP_NS = NS_PER_S  # poses further apart than this say nothing of the speed between them
_SHORTEST_NS = 30_000_000  # over less, a speed would show mostly the jitter of the stamps
# A step that is further than this from what the last speed foretold is a reset, and no motion.
_LEAP_M, _HARDEST_M_S2 = 0.25, 10.0
_MOVING_M_S = 0.1  # more than the noise of a twist at rest
_UNUSED_VARIANCE = 1.0  # (rad/s)²: drivers mark an axis that they do not measure by a huge one


NO_POSE = Planar(math.nan, math.nan, math.nan)


class Odometry(NamedTuple):
    """A nav_msgs/Odometry, or a row of a file. The frames of a file are empty."""

    twist: Wheels  # NaN where there is none
    pose: Planar  # likewise
    frame: str = ""
    child: str = ""

    @property
    def time_ns(self) -> int:
        return self.twist.time_ns


class Spin(NamedTuple):
    """An IMU's rates of turn about its own axes, in rad/s."""

    time_ns: int
    frame: str
    rates: Vector
    variances: Vector


Reading = Odometry | Spin | Transform


class Place(NamedTuple):
    """The base in the odometry's frame."""

    time_ns: int
    pose: Planar
    on_tf: bool
    leapt: bool = False  # it did not get here by moving from the place before


class Odometer:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.place: Place | None = None  # None also where the pose does not follow the robot
        self._tree = TransformTree()
        self._last: Place | None = None
        self._stray_ns = 0
        self._speeds: Vector | None = None  # over the last step
        self._sigmas: tuple[float, ...] = ()  # as the twist last stated them
        self._pose_moves = self._twist_moves = False

    def add(self, reading: Reading) -> Wheels | Gyro | None:
        if isinstance(reading, Spin):
            return self._gyro(reading)
        return self._on_tf(reading) if isinstance(reading, Transform) else self._on_topic(reading)

    def run(self, readings: Iterable[Reading]) -> Iterator[Wheels | Gyro]:
        return filter(None, map(self.add, readings))

    def _on_tf(self, link: Transform) -> Wheels | None:
        """The topmost link that moves sets the pace; any below it count as they last stood."""
        odom, base = self.settings.odom_frame_id.lstrip("/"), self.settings.base_frame_id
        self._tree.add(link)
        moving = (one for one in self._tree.above(base).get(odom, ()) if not one.static)
        if next(moving, None) is not link or (matrix := self._tree.lookup(odom, base)) is None:
            return None
        return self._step(Place(link.time_ns, Planar.of(matrix), on_tf=True))

    def _on_topic(self, odometry: Odometry) -> Wheels | None:
        twist, last = odometry.twist, self._last
        self._sigmas = twist[4:]
        if last and last.on_tf:
            return None
        mount = self._tree.lookup(odometry.child, self.settings.base_frame_id)
        base = Planar() if mount is None else Planar.of(mount)
        if math.isfinite(sum(odometry.pose)):
            place = Place(twist.time_ns, odometry.pose.then(base), on_tf=False)
            self._pose_moves |= last is not None and place.pose != last.pose
            stepped = self._step(place)
            if self._pose_moves or math.isnan(sum(twist[1:4])):
                return stepped
        elif self._pose_moves:
            return None
        self._twist_moves |= math.hypot(*twist[1:4]) > _MOVING_M_S
        if self._twist_moves:
            self.place = None
        swung = Planar(twist.vx - twist.wz * base.y, twist.vy + twist.wz * base.x)
        vx, vy, _ = Planar(yaw=-base.yaw).then(swung)
        return twist._replace(vx=vx, vy=vy)

    def _step(self, place: Place) -> Wheels | None:
        """The steady speeds that lead from the last place to this one."""
        last = self._last or place
        span_ns, same = place.time_ns - last.time_ns, last.on_tf == place.on_tf
        if last is not place and same and -GAP_NS < span_ns < _SHORTEST_NS:
            return None
        if same and abs(span_ns) >= GAP_NS:  # a gap, or one wrong stamp: the next will tell
            stray_ns, self._stray_ns = self._stray_ns, place.time_ns
            if not 0 < place.time_ns - stray_ns < GAP_NS:
                return None
        foretold, self._speeds = self._speeds, None
        self.place = self._last = place
        if not (same and 0 < span_ns < GAP_NS):
            return None
        (x, y, turn), span = last.pose.to(place.pose), span_ns / NS_PER_S
        # An arc's chord points halfway through its turn, and is shorter than the arc.
        way = complex(x, y) * cmath.rect(turn / 2 / math.sin(turn / 2) if turn else 1.0, -turn / 2)
        speeds = way.real / span, way.imag / span, turn / span
        if foretold and math.dist(speeds, foretold) > _LEAP_M / span + _HARDEST_M_S2 * span / 2:
            self.place = place._replace(leapt=True)
            return Wheels(place.time_ns, *foretold, *self._sigmas)
        self._speeds = speeds
        return Wheels(place.time_ns, *speeds, *self._sigmas)

    def _gyro(self, spin: Spin) -> Gyro | None:
        """`imu_upside_down` overrules the static transform, so that the two never cancel."""
        mount = self._tree.lookup(self.settings.base_frame_id, spin.frame)
        up = (0, 0, 1) if mount is None or self.settings.imu_upside_down else mount[2, :3].tolist()
        terms = [
            (share, rate, variance)
            for share, rate, variance in zip(up, spin.rates, spin.variances)
            if abs(share) > 1e-9 and not variance >= _UNUSED_VARIANCE
        ]
        # An IMU that is a little tilted does without its other axes. -1 says that it has no gyro.
        if spin.variances[0] == -1 or sum(share**2 for share, _, _ in terms) < 0.98:
            return None
        variance = sum(share**2 * variance for share, _, variance in terms)
        rate = sum(share * rate for share, rate, _ in terms)
        return Gyro(spin.time_ns, rate, math.sqrt(variance) if variance > 0 else 0.0)
