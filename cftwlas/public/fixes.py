"""A cycle's results, as plain values. Vectors have no z on a 2D site."""

import math
from dataclasses import dataclass, field

import numpy as np

from cftwlas import results
from cftwlas.records import NS_PER_S
from cftwlas.results import Array, Motion


@dataclass(frozen=True, eq=False)
class Track:
    """The antenna's state by this cycle and the others."""

    status: str  # "ok", "unchecked" or "coasting"
    position: Array  # m
    velocity: Array  # m/s
    yaw: float | None  # rad, of the robot; it takes wheels or several antennas
    yaw_sigma: float | None = field(repr=False)
    covariance: Array = field(repr=False)  # of the position
    protection: float  # m: the horizontal error is under this in all but 1 cycle in 1,000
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
