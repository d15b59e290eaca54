"""The robot that carries the tags: where its base is at any time, and whether it is lost."""

import math

from cftwlas.estimator.layout import Layout
from cftwlas.estimator.tracker import Located, Tracker
from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels
from cftwlas.results import Base

# A heading that driving gave is known from this sigma on, and lost again at the larger one, which
# is also about the best that antennas half a metre apart can do.
_KNOWN_RAD, _LOST_RAD = math.radians(3.0), math.radians(15.0)
# A turn on the spot gets no further than this, which will do once it has held for a while.
_FAIR_RAD, _FAIR_NS = math.radians(8.0), 2 * NS_PER_S
_TOLD_RAD = math.radians(30.0)  # one that it was told holds up to this, until driving confirms it
_FASTEST_M_S, _FASTEST_RAD_S = 100.0, 100.0  # a reading past these is no reading
_UNSTATED_FROM = 1.0  # drivers mark what they do not know by a huge sigma


class Body:
    """Positions are in the anchors' frame. Where `height` is set, it is the first antenna's."""

    def __init__(self, layout: Layout, antennas: dict[str, Vector]) -> None:
        self.tracker = Tracker(layout, antennas)
        self.configure(layout, antennas)
        self._enough_rad = _KNOWN_RAD  # the heading's sigma up to which the robot may drive
        self._fair_ns: int | None = None  # since when it has been fair

    def configure(self, layout: Layout, antennas: dict[str, Vector]) -> None:
        self._layout, self.antennas = layout, antennas
        # With no z to solve for, the state's is zero, and each tag's ranges allow for its own.
        level = {tag: (x, y, z * (layout.dims == 3)) for tag, (x, y, z) in antennas.items()}
        self.tracker.configure(layout, level)

    def rise(self, tag: str) -> float:
        """How far a tag is above the one whose height is given."""
        if self._layout.dims == 3 or not self._layout.has_z:
            return 0.0
        return self.antennas[tag][2] - next(iter(self.antennas.values()))[2]

    def add(self, reading: Wheels | Gyro) -> bool:
        """Whether the reading made sense."""
        if isinstance(reading, Wheels):
            time_ns, vx, vy, wz, *sigmas = reading
            if sound := math.hypot(vx, vy) < _FASTEST_M_S and abs(wz) < _FASTEST_RAD_S:
                stated = (sigma if 0 < sigma < _UNSTATED_FROM else 0.0 for sigma in sigmas)
                self.tracker.add(Wheels(time_ns, vx, vy, wz, *stated))
            return sound
        time_ns, rate, sigma = reading
        if sigma < 0 or sigma >= _UNSTATED_FROM:  # the driver says that this is no measurement
            return True
        if sound := abs(rate) < _FASTEST_RAD_S:
            rate = -rate if self._layout.settings.imu_upside_down else rate
            self.tracker.add(Gyro(time_ns, rate, sigma if sigma > 0 else 0.0))
        return sound

    def orient(self, yaw: float, sigma: float) -> bool:
        """Replaces the heading, unless the robot has measured it. Says whether it did."""
        if self._enough_rad == _LOST_RAD:
            return False
        self.tracker.orient(yaw, sigma)
        self._enough_rad = _TOLD_RAD
        return True

    def base(self, time_ns: int) -> Base | None:
        """The base at a time, which may be past the last range. None without a track."""
        layout, located = self._layout, self.tracker.base(time_ns)
        if located is None:
            self._enough_rad, self._fair_ns = _KNOWN_RAD, None
            return None
        motion = located.motion
        if layout.dims == 2 and layout.has_z:
            x, y, z = motion.position
            motion = motion._replace(position=(x, y, z - next(iter(self.antennas.values()))[2]))
        return Base(time_ns, motion, located.heading, self._why_lost(time_ns, located))

    def _why_lost(self, time_ns: int, located: Located) -> str:
        motion, heading, passing_variance = located
        variance = heading.variance - passing_variance if heading else math.inf
        self._fair_ns = (self._fair_ns or time_ns) if variance < _FAIR_RAD**2 else None
        held = self._fair_ns is not None and time_ns - self._fair_ns >= _FAIR_NS
        if held or variance < (_LOST_RAD if len(self.antennas) > 1 else _KNOWN_RAD) ** 2:
            self._enough_rad = _LOST_RAD
        elif not variance < self._enough_rad**2:
            self._enough_rad = _KNOWN_RAD
        if motion.protection > self._layout.settings.alert_limit:
            return f"its protection level of {motion.protection:.1f} m is over alert_limit"
        if self._enough_rad == _KNOWN_RAD:
            return "its heading is not known; give it an initial pose, or drive a metre or two"
        return ""
