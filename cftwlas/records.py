"""What goes into the pipeline, whether from a topic, a file, a radio or the simulator."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from cftwlas.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0  # m/s, in a vacuum
# Radio waves are 0.03 % slower in air. Distances and clocks both go between seconds and metres by
# this one speed, since a time of arrival is their sum.
SPEED_IN_AIR = SPEED_OF_LIGHT / 1.0003
NS_PER_S = 1_000_000_000

MAX_ANCHORS = 1024
MAX_ANSWERS = 64
MAX_TAGS = 1000
MAX_ID_LENGTH = 64
MAX_LINE_BYTES = 64 * 1024

Vector = tuple[float, float, float]


class Anchor(NamedTuple):
    """One row of an anchor file, in metres."""

    id: str
    x: float
    y: float
    z: float | None = None  # None on every anchor of a 2D site
    bias: float = 0.0  # what its ranges have too much, on top of `range_bias`
    sigma: float = 0.0  # the error of one of its ranges; zero means the configured value
    sigma_z: float = 0.0  # of z; metres where a level drive could not tell above from below
    range_scale: float = 0.0  # the share of the distance that its ranges have too much


class Exchange(NamedTuple):
    """One anchor's answer to one request: the fields of the TwoWayToa message."""

    time_ns: int
    tag: str
    cycle: int | None
    anchor: str
    request_tx: int
    request_rx: int
    response_tx: int
    response_rx: int
    request_sigma: float = 0.0
    response_sigma: float = 0.0
    drift: float = 0.0
    drift_sigma: float = 0.0
    rx_power: float = 0.0
    first_path_power: float = 0.0


class Range(NamedTuple):
    """One anchor's answer from a radio that gives only ranges."""

    time_ns: int
    tag: str
    cycle: int | None
    anchor: str
    range: float
    sigma: float = 0.0
    rx_power: float = 0.0
    first_path_power: float = 0.0


class Reception(NamedTuple):
    """One device heard one packet: the fields of the Reception message."""

    time_ns: int
    sender: str  # a tag or an anchor
    receiver: str
    sequence: int | None  # the sender's
    tx: int | None  # ticks of the sender's clock, where the packet told them
    rx: int  # ticks of the receiver's clock
    sigma: float = 0.0
    rx_power: float = 0.0
    first_path_power: float = 0.0


class Difference(NamedTuple):
    """A tag's distance to `anchor` less its distance to `reference`, in metres."""

    time_ns: int
    tag: str
    anchor: str
    reference: str
    difference: float
    sigma: float = 0.0


class Wheels(NamedTuple):
    """The body's velocity in its own frame, in m/s and rad/s. A zero sigma means not stated."""

    time_ns: int
    vx: float
    vy: float
    wz: float
    vx_sigma: float = 0.0
    vy_sigma: float = 0.0
    wz_sigma: float = 0.0


class Gyro(NamedTuple):
    """The rate of turn about the sensor's z axis, in rad/s. A zero sigma means not stated."""

    time_ns: int
    rate: float
    sigma: float = 0.0


Answer = Exchange | Range

# A list is a whole cycle of one tag, as the array messages carry it, and is solved at once.
Message = Exchange | Range | list[Answer]

# What radios give that do not answer each other. Each stands alone, in no cycle.
OneWay = Reception | Difference

# What a log holds, one after another.
Entry = Message | OneWay


def checked_anchors(anchors: Iterable[Anchor]) -> list[Anchor]:
    site = list(anchors)
    if not all(isinstance(one, Anchor) and isinstance(one.id, str) for one in site):
        raise TypeError("anchors must be as read_anchors gives them, or Anchor('id', x, y, z)")
    if not 0 < len(site) <= MAX_ANCHORS:
        raise InputError(f"there must be 1 to {MAX_ANCHORS} anchors, not {len(site)}")
    if len({one.id for one in site}) < len(site):
        raise InputError("two anchors have the same id")
    if len({one.z is None for one in site}) > 1:
        raise InputError("give z for all anchors, or for none on a 2D site")
    for one in site:
        if not all(math.isfinite(value or 0.0) for value in one[1:]) or one.sigma < 0:
            raise InputError(f"{one} has a value that is not finite, or a negative sigma")
    return site
