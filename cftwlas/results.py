"""What comes out of the localizer. Positions are the antenna's, in `frame_id`."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftwlas.records import NS_PER_S, Vector

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

# Stands for "not measured": a filter downstream would take zero as certainty.
UNKNOWN_VARIANCE = 1e6


class Status(Enum):
    OK = "ok"
    UNCHECKED = "unchecked"
    COASTING = "coasting"
    TOO_FEW_ANCHORS = "too_few_anchors"
    BAD_GEOMETRY = "bad_geometry"
    INCONSISTENT = "inconsistent"


class Motion(NamedTuple):
    """Position and velocity, finite, with a positive definite 6 x 6 covariance."""

    position: Vector
    velocity: Vector
    covariance: Array
    has_z: bool  # false on a 2D site, where z has UNKNOWN_VARIANCE
    has_velocity: bool  # false when the velocity says next to nothing, as in most single cycles
    # m. The horizontal and the vertical error should pass these in at most 1 cycle in 1,000.
    protection: float = math.inf
    protection_z: float = math.inf


class Heading(NamedTuple):
    """Which way a body faces, in radians."""

    yaw: float
    variance: float
    rate: float
    rate_variance: float


class Base(NamedTuple):
    """The robot's base, by its track."""

    time_ns: int
    motion: Motion
    heading: Heading | None
    lost: str  # why it must not be driven by, in plain words; empty while it may


class Clock(NamedTuple):
    """The tag's clock against a reference: the fields of the ClockOffset message."""

    reference: str
    epoch: int
    tag_ticks: int
    reference_ticks: int
    offset: float
    offset_sigma: float
    drift: float
    drift_sigma: float


class Link(NamedTuple):
    """One anchor's part in one cycle. NaN marks what is not known."""

    anchor: str
    range: float  # m, with the configured biases and the clock drift taken out; NaN one way
    sigma: float
    delay: float  # s from the cycle's time to the instant that the range holds for
    residual: float  # m, the range less the distance from the fix (without one, from the track)
    # Empty when nothing speaks against it, else why it was left out: "impossible", "outlier",
    # "repeated", "out_of_sync" or "drift_unknown" (a clock is not known yet).
    excluded: str
    offset: float  # s, the tag's clock less this anchor's
    drift: float  # s/s
    blocked: float = math.nan  # the probability that the range is blocked, or wild


class Faults(NamedTuple):
    """A lasting fault hypothesis: which of the things that the localizer was told are false."""

    wheels: bool = False
    gyro: bool = False
    height: bool = False
    anchor: str = ""  # the one that is not where the anchor file says
    swap: tuple[str, ...] = ()  # two that answer under each other's ids
    echoes: bool = False  # the links' errors are larger than stated, and change faster


class Track(NamedTuple):
    """The filtered state at a cycle's time."""

    status: Status  # OK, UNCHECKED or COASTING
    motion: Motion
    clock: Clock | None
    used: list[str]
    excluded: list[str]
    heading: Heading | None = None  # of the body that carries the tag
    range_bias: float = 0.0  # m, what all of the tag's ranges seem to have too much
    faults: Faults = Faults()


class Fix(NamedTuple):
    """All that is known of one cycle, failed ones too."""

    time_ns: int  # of the request, with `time_offset` added
    tag: str
    cycle: int  # the radio's number, or a count where it gives none
    status: Status
    motion: Motion | None  # from this cycle alone; given with OK and UNCHECKED
    clock: Clock | None
    links: list[Link]  # of the anchors in the anchor file
    track: Track | None

    @property
    def time(self) -> float:
        return self.time_ns / NS_PER_S

    @property
    def used(self) -> list[str]:
        return [link.anchor for link in self.links if not link.excluded] if self.motion else []

    @property
    def excluded(self) -> list[str]:
        return [link.anchor for link in self.links if link.excluded]


class ClockVerdict(NamedTuple):
    """What the front end has concluded of the anchors' clocks."""

    polled: bool
    shared: bool | None  # None until it is known
    was_shared: bool
    astray: list[str]  # the anchors that are off the others' line
    lost: list[str]  # those of them that have stayed off it
    network: bool = False  # whether the anchors hear each other


class Notice(NamedTuple):
    """Something to tell the user, in plain words."""

    key: str  # its kind, such as "unknown_anchor"
    text: str
    warning: bool


class AnchorClock(NamedTuple):
    """One anchor's clock against network time, for diagnostics. NaN marks what is not known."""

    anchor: str
    state: str  # "settled", "settling", or "unheard" while no packet ties it to another
    epoch: int
    offset: float  # s, the smallest in size modulo the counter
    offset_sigma: float
    drift: float  # s/s
    links: int  # anchors whose packets agreed with it lately
    two_way: bool  # whether one of those links has told its excess from the clocks' offset
    restarts: int


class AnchorHealth(NamedTuple):
    anchor: str
    # "ok", "suspect" (a lasting residual or many exclusions), "out_of_sync", "silent" (near a
    # tag, yet not heard), "out_of_range" or "never_heard"
    state: str
    cause: str  # the state in plain words
    rate: float  # answers a second, lately
    residual: float  # m, the recent mean; NaN before any
    excluded_share: float  # of its recent answers
    answers: int
    exclusions: int
    silence: float  # s since it was last heard; infinite if never
    clock: AnchorClock | None = None  # where the anchors hear each other


class TagHealth(NamedTuple):
    tag: str
    cause: str  # why it has no position, in plain words; empty while it has one
    rate: float  # cycles a second, lately
    fix_share: float  # of its recent cycles, those with a position
    silence: float  # s since it was last heard
    last: Fix | None


@dataclass(slots=True)
class Counts:
    """Totals since the start. All but the first three count what was dropped."""

    cycles: int = 0
    fixes: int = 0
    closed_form: int = 0  # cycles in which CFTWLAS gave a position
    malformed: int = 0
    unknown_anchor: int = 0
    duplicate: int = 0
    late: int = 0
    over_limit: int = 0


def dropped_answers(counts: Counts) -> str:
    """Such as "2 malformed, 1,500 late"; empty when no answer was dropped."""
    kinds = {
        "malformed": counts.malformed,
        "of unknown anchors": counts.unknown_anchor,
        "doubled": counts.duplicate,
        "late": counts.late,
    }
    return ", ".join(f"{count:,} {why}" for why, count in kinds.items() if count)
