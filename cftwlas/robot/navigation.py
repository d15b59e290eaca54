"""What a navigation stack asks of its localizer: the base's pose, `map -> odom`, and `lost`."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

from cftwlas.records import NS_PER_S, Gyro, Vector, Wheels
from cftwlas.results import Base, Fix, Heading, Notice
from cftwlas.robot.frames import Planar
from cftwlas.robot.hints import LEAST_SIGMA_RAD, Hint
from cftwlas.robot.odometry import GAP_NS, Odometer, Odometry, Place, Reading
from cftwlas.robot.poses import Attitude, Pose, pose_of
from cftwlas.robot.present import APART_NS, Present
from cftwlas.settings import Settings

UNHEARD_S = 10  # for how long the robot may go by wheels that no range checks
_HEARING_NS = NS_PER_S  # for which the ranges must speak against a hint: the first may be blocked
# Odometry that stalls for the first time may be why the track loses its heading within the second.
_STALL_NS, _AFTERMATH_NS = 300_000_000, 3 * NS_PER_S
_MEASURED_VARIANCE, _REFUTED_VARIANCE = (LEAST_SIGMA_RAD / 2) ** 2, (2 * LEAST_SIGMA_RAD) ** 2
_ANY_YAW_VARIANCE = math.pi**2 / 3
# Where hints come from, the most trusted first.
_SOURCES = _TOLD, _REMEMBERED, _SET = "initialpose", "the remembered pose", "initial_pose"


class Tracking(Protocol):
    """The localizer's side."""

    def base(self, time_ns: int) -> Base | None: ...
    def orient(self, yaw: float, sigma: float) -> bool: ...
    def forget_robot(self) -> None: ...


class Whereabouts(NamedTuple):
    pose: Pose | None  # of the base; None without a track
    correction: Planar | None  # the frame of the odometry in `frame_id`; None while lost
    lost: str  # the cause in plain words; empty while the robot may drive by it


class Navigator:
    """Every `clock_ns` is the caller's time, which may be `simulated`.

    While the robot is not lost, its pose is remembered and the odometry carries that along. When
    the track or the odometry breaks off, or the node does, the memory becomes a hint.
    """

    def __init__(
        self,
        localizer: Tracking,
        settings: Settings,
        notify: Callable[[Notice], None] = lambda _: None,
        simulated: bool = False,
        remembered: Hint | None = None,
    ) -> None:
        self.odometer, self.present = Odometer(settings), Present(simulated)
        self._localizer, self._notify = localizer, notify
        self._memory = remembered
        self._hints: dict[str, Hint] = {}  # that wait for the ranges, by their source
        if settings.initial_pose:
            self._hints[_SET] = Hint(Planar(*settings.initial_pose))
        self._opposed_ns: int | None = None  # since when the ranges have spoken against them
        self._bases: deque[Base] = deque(maxlen=100)  # since it was last lost
        self._ranged_ns: int | None = None
        self._sensed_ns = 0  # of the latest wheels, or without any of the gyro
        self._stalled_ns = -_AFTERMATH_NS
        self._is_told = False  # the heading is a hint's, which driving has yet to judge
        self._misdated = False  # the track has just been given a cycle from the future
        self._odometry_frame = ""
        self._yaw = 0.0  # the latest, known or guessed

    @property
    def settings(self) -> Settings:
        return self.odometer.settings

    @property
    def remembered(self) -> Hint | None:
        """What a restart should begin with."""
        return self._memory or self._hints.get(_REMEMBERED)

    def add(self, reading: Reading, clock_ns: int) -> Wheels | Gyro | None:
        """Returns what the localizer is to be given."""
        before, sensed = self.odometer.place, self.odometer.add(reading)
        place = self.odometer.place
        if isinstance(reading, Odometry):
            self._odometry_frame = reading.frame.lstrip("/")
        if place and place is not before:
            if self._memory and not self._memory.is_recent(place.time_ns):
                self._recall()
            self._memory = self._memory and self._memory.carried(place)
            carried = ((source, hint.carried(place)) for source, hint in self._hints.items())
            self._hints = {source: hint for source, hint in carried if hint}
        if isinstance(sensed, Wheels) or place is not before:
            self.present.hear("odometry", reading.time_ns, clock_ns)
        if isinstance(sensed, Wheels) or (sensed and not place):
            self._note_stall(reading.time_ns)
            self._sensed_ns = reading.time_ns
        return sensed

    def heard(self, fix: Fix, arm: Vector, clock_ns: int) -> None:
        """Takes a cycle of the tag that is at `arm` on the robot."""
        self._misdated = not self.present.hear("ranges", fix.time_ns, clock_ns)
        if self._misdated:
            self._recall()
        elif fix.track and fix.track.used:
            self._ranged_ns = fix.time_ns
            placed = fix.track.motion.protection < self.settings.alert_limit
            if self._hints and placed and self._is_carried(fix.time_ns):
                self._judge_hints(fix.time_ns, arm, fix.track.motion.position)

    def hint(self, hint: Hint) -> None:
        """Replaces the last."""
        self._hints[_TOLD] = hint

    def forget(self) -> None:
        self._localizer.forget_robot()
        self._memory, self._hints = None, {}

    def locate(self, time_ns: int) -> Whereabouts:
        # The track is a cycle ahead of its time then, and the last pose serves better.
        stand_in = self._bases[-1] if self._misdated and self._bases else None
        if stand_in and time_ns - stand_in.time_ns < APART_NS:
            base: Base | None = _ahead(stand_in, time_ns)
        else:
            base, stand_in = self._localizer.base(time_ns), None
        if base is None:
            self._recall()
            self._bases.clear()
            cause = "no range yet" if self._ranged_ns is None else "the ranges give it no track"
            return Whereabouts(None, None, cause)

        heading = base.heading or Heading(self._yaw, _ANY_YAW_VARIANCE, 0.0, 0.0)
        pose, self._yaw = pose_of(base.motion, attitude=Attitude(heading, True)), heading.yaw
        place = self._place_at(time_ns)
        self._note_stall(time_ns)
        if self._is_told and not _MEASURED_VARIANCE < heading.variance < _REFUTED_VARIANCE:
            self._is_told = False
            if base.lost:  # a track that has been misled is slower to learn than a new one
                self._localizer.forget_robot()
        if base.lost or self._ranged_ns is None or time_ns - self._ranged_ns > UNHEARD_S * NS_PER_S:
            self._bases.clear()
            if base.lost and time_ns - self._stalled_ns < _AFTERMATH_NS:
                self._recall()
            elif base.lost:  # the track knows better than the memory
                self._memory = None
            return Whereabouts(pose, None, base.lost or f"it has had no range for {UNHEARD_S} s")
        if not stand_in:
            self._bases.append(base)
        if place is None:
            cause = f"its transform needs odometry: {self._missing()}"
            return Whereabouts(pose, None, cause if self.settings.tf_broadcast else "")

        # The base at the odometry's own stamp, so that no delay of that shows in the correction.
        nearest = min(self._bases, key=lambda one: abs(one.time_ns - place.time_ns))
        then = _ahead(nearest, place.time_ns)
        planar = Planar(*then.motion.position[:2], (then.heading or heading).yaw)
        if not stand_in:  # a heading that fades for want of odometry leaves the memory as it was
            sigma = min(
                math.sqrt(heading.variance), self._memory.yaw_sigma if self._memory else math.inf
            )
            self._memory = Hint(planar, sigma, place)
        return Whereabouts(pose, planar.then(place.pose.inverse()), "")

    def problems(self, clock_ns: int) -> list[Notice]:
        settings, place, texts = self.settings, self.odometer.place, {}
        if not self.present.is_heard("odometry", clock_ns):
            if settings.fuse_odometry or settings.tf_broadcast:
                texts["no_odometry"] = f"no odometry: {self._missing()}"
        elif abs(apart_ns := self.present.ahead_ns("odometry", "ranges")) > APART_NS:
            texts["odometry_stamps"] = (
                f"the stamps of the odometry are {apart_ns / NS_PER_S:+.1f} s from those of the "
                "ranges; put both on one clock, or set time_offset"
            )
        elif settings.tf_broadcast and place is None:
            texts["odometry_pose"] = f"the odometry has only a twist: {self._missing()}"
        frame = "" if place and place.on_tf else self._odometry_frame
        if settings.tf_broadcast and frame not in ("", settings.odom_frame_id.lstrip("/")):
            texts["odometry_frame"] = f"'odom' is in the frame '{frame}'; set odom_frame_id to it"
        return [Notice(key, text, warning=True) for key, text in texts.items()]

    def _place_at(self, time_ns: int) -> Place | None:
        """The odometry's latest, if that is of the present and on the ranges' clock."""
        place, apart_ns = self.odometer.place, abs(self.present.ahead_ns("odometry", "ranges"))
        return place if place and max(abs(time_ns - place.time_ns), apart_ns) <= GAP_NS else None

    def _is_carried(self, time_ns: int) -> bool:
        """Whether the wheels or the gyro keep a heading, where they should."""
        return not self.settings.fuse_odometry or time_ns - self._sensed_ns < _STALL_NS

    def _note_stall(self, time_ns: int) -> None:
        if self._sensed_ns and not self._is_carried(time_ns):
            self._stalled_ns = time_ns

    def _missing(self) -> str:
        link = f"{self.settings.odom_frame_id} -> {self.settings.base_frame_id}"
        return f"neither {link} on /tf nor a pose on 'odom' comes in time"

    def _recall(self) -> None:
        if self._memory:
            self._hints[_REMEMBERED], self._memory = self._memory, None

    def _judge_hints(self, time_ns: int, arm: Vector, antenna: Vector) -> None:
        """Takes the first that agrees with the ranges, or drops those that keep disagreeing."""
        waiting = ((source, self._hints[source]) for source in _SOURCES if source in self._hints)
        ready = {key: hint for key, hint in waiting if hint.place in (None, self.odometer.place)}
        if source := next((key for key, hint in ready.items() if not hint.miss(arm, antenna)), ""):
            for outranked in _SOURCES[_SOURCES.index(source) :]:
                self._hints.pop(outranked, None)
            self._opposed_ns = None
            self._take(source, ready[source], time_ns)
        elif self._opposed_ns is None:
            self._opposed_ns = time_ns if ready else None
        elif abs(time_ns - self._opposed_ns) > _HEARING_NS:
            self._opposed_ns = None
            for source, hint in ready.items():
                (x, y, yaw), miss = self._hints.pop(source).pose, hint.miss(arm, antenna)
                text = f"{source} ({x:.2f}, {y:.2f}, {math.degrees(yaw):.0f}°) is dropped: it puts"
                text += f" the antenna {miss:.1f} m from where the ranges do"
                self._notify(Notice("hint_dropped", text, warning=True))

    def _take(self, source: str, hint: Hint, time_ns: int) -> None:
        self._localizer.base(time_ns)  # by which it learns whether its own heading still holds
        if self._localizer.orient(hint.pose.yaw, max(hint.yaw_sigma, LEAST_SIGMA_RAD)):
            self._bases.clear()
            self._memory, self._is_told = hint if hint.place else None, True
            self._notify(Notice("hint_taken", f"the heading is taken from {source}", False))
        elif source == _TOLD:
            text = f"{source} is ignored, since the robot has measured its heading; call "
            self._notify(Notice("hint_ignored", f"{text}reinitialize_global_localization", True))


def _ahead(base: Base, time_ns: int) -> Base:
    """Moved on in a straight line."""
    span, motion, heading = (time_ns - base.time_ns) / NS_PER_S, base.motion, base.heading
    x, y, z = (place + speed * span for place, speed in zip(motion.position, motion.velocity))
    heading = heading and heading._replace(yaw=heading.yaw + heading.rate * span)
    return Base(time_ns, motion._replace(position=(x, y, z)), heading, base.lost)
