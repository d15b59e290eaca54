"""What a navigation stack asks of its localizer: the base's pose, `map -> odom`, and `lost`."""

import math
from collections import deque
from typing import NamedTuple, Protocol

from cftwlas.records import NS_PER_S, Gyro, Hint, Vector, Wheels
from cftwlas.results import Base, Heading, Notice
from cftwlas.robot.frames import Planar, StaticFrames
from cftwlas.robot.poses import Attitude, Pose, pose_of
from cftwlas.settings import Settings

_HISTORY_NS = 2 * NS_PER_S  # odometry that comes later than this corrects nothing
_SILENT_NS = NS_PER_S  # after which a source counts as stopped
_LATENCY_NS = NS_PER_S // 4  # the most that a driver on the caller's clock is taken to have
# And the most that such a clock lags behind the stamps. A simulated one comes in messages, of which
# a busy node misses many.
_LAG_NS, _SIMULATED_LAG_NS = NS_PER_S, 30 * NS_PER_S
_APART_S = 0.5  # stamps further apart than this are of no use to each other
_ANY_YAW_VARIANCE = math.pi**2 / 3


class Tracking(Protocol):
    """The localizer's side."""

    def base(self, time_ns: int) -> Base | None: ...
    def orient(self, yaw: float, sigma: float) -> bool: ...
    def forget_robot(self) -> None: ...


class Odometry(NamedTuple):
    wheels: Wheels
    pose: Planar  # of the base in `frame`
    frame: str


class Spin(NamedTuple):
    """An IMU's rates of turn about its own axes, in rad/s."""

    time_ns: int
    frame: str
    rates: Vector
    variances: Vector


class Whereabouts(NamedTuple):
    pose: Pose | None  # of the base; None without a track
    correction: Planar | None  # the frame of the odometry in `frame_id`; None before the first fix
    lost: str  # the cause in plain words; empty while the robot may drive by it


class _Arrival(NamedTuple):
    stamp_ns: int
    clock_ns: int

    def now_ns(self, clock_ns: int, lag_ns: int) -> int:
        lead_ns = self.stamp_ns - self.clock_ns
        if -_LATENCY_NS < lead_ns < lag_ns:  # the same clock
            return max(self.stamp_ns, clock_ns)
        return clock_ns + lead_ns


class Navigator:
    """Every `clock_ns` is the caller's time, which may be `simulated`."""

    def __init__(self, localizer: Tracking, settings: Settings, simulated: bool = False) -> None:
        self.frames, self.settings = StaticFrames(), settings
        self._lag_ns = _SIMULATED_LAG_NS if simulated else _LAG_NS
        self._localizer = localizer
        self._arrivals: dict[str, _Arrival] = {}
        self._bases: deque[Base] = deque(maxlen=1000)
        self._odometry: Odometry | None = None
        self._unused: Odometry | None = None  # the latest, until it has served for a correction
        self._correction: Planar | None = None
        self._corrected_at = (math.nan, math.nan)  # where the base was then
        self.hint: Hint | None = None
        self._yaw = 0.0  # the latest, known or guessed

    def heard_ranges(self, stamp_ns: int, clock_ns: int) -> None:
        self._arrivals["ranges"] = _Arrival(stamp_ns, clock_ns)

    def add(self, reading: Odometry | Spin, clock_ns: int) -> Wheels | Gyro:
        """Returns what the localizer is to be given."""
        if isinstance(reading, Spin):
            return self._gyro(reading)
        self._arrivals["wheels"] = _Arrival(reading.wheels.time_ns, clock_ns)
        if all(map(math.isfinite, reading.pose)):
            self._odometry = self._unused = reading
        return reading.wheels

    def now_ns(self, clock_ns: int) -> int:
        """The present by the inputs' own stamps, which need not be on the caller's clock."""
        arrivals = self._arrivals.values()
        since_ns = max((one.clock_ns for one in arrivals), default=0) - _SILENT_NS
        times = (one.now_ns(clock_ns, self._lag_ns) for one in arrivals if one.clock_ns > since_ns)
        return max(times, default=clock_ns)

    def locate(self, time_ns: int) -> Whereabouts:
        base, bases = self._localizer.base(time_ns), self._bases
        if base and self.hint:
            hint, self.hint = self.hint, None
            if math.dist(hint[1:3], base.motion.position[:2]) < 1.0 and math.isfinite(hint.yaw):
                self._localizer.orient(hint.yaw, max(hint.yaw_sigma, math.radians(30)))
                base = self._localizer.base(time_ns)
        if base is None:
            bases.clear()
            cause = (
                "the ranges give it no track" if self._arrivals.get("ranges") else "no range yet"
            )
            return Whereabouts(None, self._correction, cause)
        while bases and not 0 < time_ns - bases[0].time_ns < _HISTORY_NS:
            bases.popleft()
        bases.append(base)
        if self._unused:
            self._correct(self._unused, base)
        heading = base.heading or Heading(self._yaw, _ANY_YAW_VARIANCE, 0.0, 0.0)
        self._yaw = heading.yaw
        pose = pose_of(base.motion, attitude=Attitude(heading, measured=True))
        return Whereabouts(pose, self._correction, base.lost or self._uncorrected(base))

    def problems(self, clock_ns: int) -> list[Notice]:
        settings, texts = self.settings, {}
        fresh = {k: one for k, one in self._arrivals.items() if clock_ns - one[1] < _SILENT_NS}
        if (settings.fuse_odometry or settings.tf_broadcast) and "wheels" not in fresh:
            texts["no_odometry"] = "nothing comes on 'odom'; remap it to the wheels' odometry"
        if len(fresh) == 2:
            wheels, ranges = (fresh[k].stamp_ns - fresh[k].clock_ns for k in ("wheels", "ranges"))
            if abs(apart := (wheels - ranges) / NS_PER_S) > _APART_S:
                texts["odometry_stamps"] = (
                    f"the stamps of 'odom' are {apart:+.1f} s from those of the ranges; put both "
                    "on one clock, or set time_offset"
                )
        frame = self._odometry.frame.lstrip("/") if self._odometry else ""
        if settings.tf_broadcast and frame not in ("", settings.odom_frame_id.lstrip("/")):
            texts["odometry_frame"] = f"'odom' is in the frame '{frame}'; set odom_frame_id to it"
        return [Notice(key, text, warning=True) for key, text in texts.items()]

    def _gyro(self, spin: Spin) -> Gyro:
        """`imu_upside_down` overrules the static transform, so that the two never cancel."""
        settings = self.settings
        up = (
            None if settings.imu_upside_down else self.frames.up(settings.base_frame_id, spin.frame)
        )
        terms = [term for term in zip(up or (0.0, 0.0, 1.0), spin.rates, spin.variances) if term[0]]
        variance = sum(share**2 * variance for share, _, variance in terms)
        rate = sum(share * rate for share, rate, _ in terms)
        return Gyro(spin.time_ns, rate, math.sqrt(variance) if variance > 0 else 0.0)

    def _correct(self, odometry: Odometry, present: Base) -> None:
        """Pairs the odometry with the base at its own stamp, so that neither a delay nor a reset
        of it shows in `frame_id -> base`. Without a heading, the yaw turns as the odometry's does.
        """
        time_ns, self._unused = odometry.wheels.time_ns, None
        base = present
        if time_ns != present.time_ns:
            base = min(self._bases, key=lambda one: abs(one.time_ns - time_ns))
        ahead = (time_ns - base.time_ns) / NS_PER_S
        if abs(ahead) > _APART_S:
            return
        (x, y, _), (vx, vy, _) = base.motion.position, base.motion.velocity
        if base.heading:
            yaw = base.heading.yaw + base.heading.rate * ahead
        else:
            yaw = self._yaw = odometry.pose.yaw + (
                self._correction.yaw if self._correction else 0.0
            )
        self._correction = Planar(x + vx * ahead, y + vy * ahead, yaw).less(odometry.pose)
        self._corrected_at = present.motion.position[:2]

    def _uncorrected(self, base: Base) -> str:
        """Without odometry the last correction stands, which holds only while the robot does."""
        settings, moved = self.settings, math.dist(base.motion.position[:2], self._corrected_at)
        if settings.tf_broadcast and not moved < settings.alert_limit / 2:
            return "its transform needs odometry on 'odom', and none comes in time"
        return ""
