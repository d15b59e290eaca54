"""The localizer of the node and of `cftwlas solve`, for a program: `cftwlas.Localizer`."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from numbers import Integral
from typing import get_args

import numpy as np

from cftwlas import localizer, results
from cftwlas.files.antennas import listed_antennas
from cftwlas.files.heights import listed_heights
from cftwlas.files.merging import time_of
from cftwlas.records import NS_PER_S, Anchor, Answer, Entry, Gyro, OneWay, Wheels, checked_anchors
from cftwlas.results import Array, Motion, Notice
from cftwlas.settings import Settings

Record = Entry | Wheels | Gyro

_KINDS = get_args(Answer | OneWay | Wheels | Gyro)
_IDS = ("tag", "anchor", "reference", "sender", "receiver")
_log = logging.getLogger("cftwlas")


@dataclass(frozen=True, eq=False)
class Track:
    """The antenna's state by this cycle and the others."""

    status: str  # "ok", "unchecked" or "coasting"
    position: Array  # m
    velocity: Array  # m/s
    yaw: float | None  # rad, of the robot; it takes wheels or several antennas
    yaw_sigma: float | None = field(repr=False)
    covariance: Array = field(repr=False)  # of the position
    protection: float  # m: the horizontal error should pass this in at most 1 cycle in 1,000
    protection_z: float = field(repr=False)  # likewise; infinite without z


@dataclass(frozen=True, eq=False)
class Fix:
    """One cycle of one tag, a failed one too."""

    time_ns: int
    tag: str
    status: str  # "ok" or "unchecked"; or why there is no position
    position: Array | None  # m, by this cycle alone
    covariance: Array | None = field(repr=False)
    protection: float  # as for a track; infinite without a position
    protection_z: float = field(repr=False)
    blocked: dict[str, float] = field(repr=False)  # by anchor, the probability
    track: Track | None

    @property
    def time(self) -> float:
        """In seconds."""
        return self.time_ns / NS_PER_S


class Localizer:
    """Turns records into fixes, one for each cycle of each tag.

    Advice, such as that an anchor is unknown, goes to the logger `cftwlas`. An object is for one
    thread at a time.
    """

    def __init__(self, anchors: Iterable[Anchor], settings: Settings | None = None) -> None:
        self._settings = settings = settings or Settings()
        fleet = listed_antennas(settings), listed_heights(settings)
        self._core = localizer.Localizer(checked_anchors(anchors), settings, _say, *fleet)
        self._now_ns = 0
        self._newest_ns: int | None = None

    def add(self, record: Record) -> list[Fix]:
        """Takes one record, or a whole cycle as a list. Returns the cycles that this completes."""
        if self._checked(record) and not isinstance(record, Wheels | Gyro):
            # Silence is measured by the newest stamp, so the speed of a replay changes nothing.
            stamp_ns = time_of(record)
            newest_ns = stamp_ns if self._newest_ns is None else self._newest_ns
            self._now_ns += min(max(stamp_ns - newest_ns, 0), NS_PER_S)
            self._newest_ns = max(stamp_ns, newest_ns)
        fixes = self._core.advance(self._now_ns) + self._core.add(record, self._now_ns)
        return list(map(fix_of, fixes))

    def flush(self) -> list[Fix]:
        """Returns the cycles that still wait for an answer."""
        return list(map(fix_of, self._core.flush()))

    def run(self, records: Iterable[Record]) -> Iterator[Fix]:
        """The fixes of a whole log, as it is read."""
        return map(fix_of, self._core.run(map(self._checked, records)))

    def smooth(self, records: Iterable[Record]) -> list[Fix]:
        """As `run` from a fresh start, with each track given the later cycles too."""
        return list(map(fix_of, self._core.smooth(map(self._checked, records))))

    def _checked(self, record: Record) -> Record:
        if isinstance(record, Wheels | Gyro) and not self._settings.fuse_odometry:
            raise ValueError(f"{type(record).__name__} needs Settings(fuse_odometry=True)")
        return checked_record(record)


def _say(notice: Notice) -> None:
    _log.log(logging.WARNING if notice.warning else logging.INFO, notice.text)


def checked_record(record: Record) -> Record:
    """Only types are checked here. A wrong value is the radio's fault, and is dropped later."""
    whole = isinstance(record, list)
    for one in record if isinstance(record, list) else [record]:
        if not isinstance(one, Answer if whole else _KINDS):
            kinds = ", ".join(kind.__name__ for kind in _KINDS)
            raise TypeError(f"a record is one of {kinds}, or a list of the first two; not {one!r}")
        if not isinstance(one.time_ns, Integral):
            raise TypeError(f"time_ns counts whole nanoseconds, and cannot be {one.time_ns!r}")
        if not all(isinstance(getattr(one, name, ""), str) for name in _IDS):
            raise TypeError(f"ids are strings, unlike those of {one!r}")
    return record


def fix_of(fix: results.Fix) -> Fix:
    position, covariance = _place(fix.motion) if fix.motion else (None, None)
    level, level_z = _levels(fix.motion) if fix.motion else (math.inf, math.inf)
    blocked = {link.anchor: link.blocked for link in fix.links if not math.isnan(link.blocked)}
    track = _track_of(fix.track) if fix.track else None
    return Fix(
        fix.time_ns, fix.tag, fix.status.value, position, covariance, level, level_z, blocked, track
    )


def _track_of(track: results.Track) -> Track:
    motion, heading = track.motion, track.heading
    position, covariance = _place(motion)
    velocity = np.array(motion.velocity[: len(position)])
    yaw = math.remainder(heading.yaw, math.tau) if heading else None
    sigma = math.sqrt(heading.variance) if heading else None
    return Track(track.status.value, position, velocity, yaw, sigma, covariance, *_levels(motion))


def _place(motion: Motion) -> tuple[Array, Array]:
    size = 3 if motion.has_z else 2
    return np.array(motion.position[:size]), motion.covariance[:size, :size].copy()


def _levels(motion: Motion) -> tuple[float, float]:
    return float(motion.protection), float(motion.protection_z)
