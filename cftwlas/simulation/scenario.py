"""What a scenario file can say. Each key is stated once, with its default and its bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cftwlas.records import MAX_ANSWERS, MAX_TAGS, Anchor, Vector
from cftwlas.settings import Kind, Spec

ORIGIN: Vector = (0.0, 0.0, 0.0)
LONGEST_RUN_S = 1e8
ONE_WAY_OUTPUTS = ("uplink", "downlink", "differences")


def _key(default: Any, kind: Kind, text: str, unit: str = "", **more: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(kind, text, unit, **more)})


def _amount(default: float | None, text: str, unit: str, low: float, high: float) -> Any:
    return _key(default, "float", text, unit, bounds=(low, high), optional=default is None)


def _span(default: tuple[float, float], text: str, unit: str, low: float) -> Any:
    return _key(default, "floats", text, unit, length=2, bounds=(low, LONGEST_RUN_S))


def _choice(text: str, *choices: str) -> Any:
    return _key(choices[0], "text", text, choices=choices)


@dataclass(frozen=True)
class Radio:
    """The kind of system, its timing and its noise."""

    output: str = _choice("What the radio gives.", "time_stamps", "ranges", *ONE_WAY_OUTPUTS)
    anchor_clocks: str = _choice("Whether anchors share a clock.", "synchronized", "free_running")
    tag_tx: bool = _key(True, "bool", "Whether a tag that blinks tells when it sent.")
    network: str = _choice("How anchors hear each other.", "none", "one_way", "two_way")
    network_rate: float | None = _amount(
        None, "Beacons a second from each anchor; `rate` if unset.", "Hz", 1e-3, 1e4
    )
    polling: str = _choice("One request for all anchors, or one each.", "broadcast", "one_by_one")
    rate: float = _amount(
        10.0, "Cycles a second, for each tag. Tags never collide.", "Hz", 1e-3, 1e4
    )
    reply_delay: float = _amount(0.001, "From a request to the first answer.", "s", 1e-6, 10)
    slot: float = _amount(0.001, "From one anchor's turn to the next one's.", "s", 0, 10)
    max_range: float = _amount(1e7, "Anchors further away do not answer.", "m", 0, 1e7)
    max_anchors: int = _key(
        MAX_ANSWERS, "int", "Only this many, the nearest, answer.", bounds=(1, MAX_ANSWERS)
    )
    sigma: float = _amount(0.1, "Gaussian noise on each time of arrival or range.", "m", 0, 1e3)
    snr: float | None = _amount(
        None, "In place of `sigma`: noise of distance / 10^(snr/20), which each answer states.",
        "dB", 0, 200,
    )  # fmt: skip
    slow_sigma: float = _amount(0.0, "Each link's slow, Gauss-Markov bias.", "m", 0, 1e3)
    slow_time: float = _amount(10.0, "How long that bias remembers.", "s", 1e-3, LONGEST_RUN_S)
    tag_bias_sigma: float = _amount(0.0, "Each tag's constant bias.", "m", 0, 1e3)
    scale_error: float = _amount(0.0, "Share by which distances read long.", "", -0.5, 0.5)
    antenna_delay: float = _amount(0.0, "What each end adds to a link.", "m", -1e3, 1e3)
    sync_sigma: float = _amount(
        0.0, "Noise on each anchor's clock, new in each cycle.", "m", 0, 1e3
    )
    drift: float = _amount(10.0, "Each clock's rate is off by up to this.", "ppm", 0, 1e3)
    wander: float = _amount(0.02, "Its rate swings by this, over 1 to 4 minutes.", "ppm", 0, 100)
    drift_sigma: float = _amount(
        0.0, "Noise on the drift that the radio reports; 0 reports none.", "ppm", 0, 100
    )
    power: bool = _key(False, "bool", "Whether it reports total and first-path power.")
    tick_period: float = _amount(1 / 63.8976e9, "Length of a tick.", "s", 1e-16, 1e-3)
    counter_bits: int = _key(40, "int", "Width of the counters.", "bits", bounds=(16, 64))
    unwrapped: bool = _key(False, "bool", "Whether the driver undoes the counters' wraps.")
    cycle_number: str = _choice("What `cycle` counts.", "cycles", "polls", "constant", "none")
    cycle_bits: int = _key(32, "int", "Width at which `cycle` wraps.", "bits", bounds=(1, 32))
    stamp: str = _choice("The moment that the host stamps.", "request", "arrival")
    stamp_jitter: float = _amount(0.0, "The host's stamps are late by up to this.", "s", 0, 10)

    @property
    def has_slow_errors(self) -> bool:
        return bool(
            self.slow_sigma or self.tag_bias_sigma or self.scale_error or self.antenna_delay
        )

    @property
    def beacon_rate(self) -> float:
        return self.network_rate or self.rate

    @property
    def gives_ticks(self) -> bool:
        return self.output not in ("ranges", "differences") or self.network != "none"


@dataclass(frozen=True)
class Tag:
    """One tag, and the robot that carries it."""

    id: str = _key("", "id", "Its id; by default, its number among the tags.")
    waypoints: tuple[Vector, ...] = ()  # a single one for a tag at rest
    speed: float = _amount(1.0, "Speed between waypoints.", "m/s", 1e-3, 1e4)
    acceleration: float = _amount(0.8, "Corners are cut to stay under this.", "m/s²", 1e-3, 1e4)
    heading: float = _amount(0.0, "Heading of a robot at rest.", "rad", -7, 7)
    count: int = _key(
        1, "int", "This many, spread along the path; each adds its number to `id`.",
        bounds=(1, MAX_TAGS),
    )  # fmt: skip
    rides_with: str = _key("", "id", "The tag whose robot carries this one too.")
    offset: tuple[float, float, float] = _key(
        ORIGIN, "floats", "Where the antenna is on the robot.", "m", length=3, bounds=(-1e3, 1e3)
    )
    clock_offset: float | None = _amount(
        None, "Its clock less the first anchor's at the start; random if unset.", "s", -1e6, 1e6
    )
    drift: float | None = _amount(
        None, "Its clock's rate less the first anchor's; random if unset.", "ppm", -1e3, 1e3
    )
    head_start: float = 0.0  # the share of a lap that it has done at the start


@dataclass(frozen=True)
class Odometry:
    """Wheels and an IMU on the first tag's robot."""

    rate: float = _amount(30.0, "Readings a second.", "Hz", 0.1, 1e3)
    scale_error: float = _amount(0.02, "Share by which the wheels overstate speed.", "", -0.5, 0.5)
    turn_error: float = _amount(0.005, "False turn of the wheels.", "rad/m", -1, 1)
    turn_scale_error: float = _amount(0.0, "Share by which they overstate turns.", "", -0.9, 3)
    speed_sigma: float = _amount(0.02, "Noise on the wheels' speed.", "m/s", 1e-6, 10)
    turn_sigma: float = _amount(0.02, "Noise on the wheels' turn rate.", "rad/s", 1e-6, 10)
    gyro_bias: float = _amount(0.001, "Bias of the gyroscope's yaw rate.", "rad/s", -1, 1)
    gyro_sigma: float = _amount(0.005, "Noise on the gyroscope.", "rad/s", 1e-6, 10)
    accelerometer_sigma: float = _amount(0.05, "Noise on the accelerometer.", "m/s²", 1e-6, 10)
    upside_down: bool = _key(False, "bool", "Whether the IMU is rolled by half a turn.")
    variances: bool = _key(True, "bool", "Whether the sensors state their variances.")


@dataclass(frozen=True)
class Fault:
    """One thing that goes wrong. FAULT_KINDS says which keys each kind takes."""

    kind: str = _key("", "text", "What goes wrong: one of the kinds below.")
    anchors: tuple[str, ...] = _key((), "ids", "The anchors that it strikes; all if unset.")
    tags: tuple[str, ...] = _key((), "ids", "The tags that it strikes; all if unset.")
    start: float = _amount(0.0, "When it begins.", "s", 0, LONGEST_RUN_S)
    end: float = _amount(math.inf, "When it ends.", "s", 0, LONGEST_RUN_S)
    probability: float = _amount(1.0, "The share of answers that it strikes.", "", 0, 1)
    between_anchors: bool = _key(
        False, "bool", "Strike the packets between `anchors` and the other anchors, not the tags'."
    )
    size: float = _amount(0.0, "How large it is.", "m", -1e9, 1e9)
    first_path_loss: float = _amount(0.0, "Power that the first path loses.", "dB", 0, 100)
    value: float = 0.0  # may be NaN or infinite, unlike any other number
    delay: float = _amount(0.0, "How much later the answer comes.", "s", 0, 1e3)
    drift: float = _amount(0.0, "How fast the clock runs away.", "ppm", -1e3, 1e3)
    id: str = _key("", "id", "The id that the anchor gives.")
    by: Vector = ORIGIN
    factor: float = _amount(1.0, "What coordinates are multiplied by.", "", 1e-6, 1e6)
    count: int = _key(1, "int", "Anchors that are blocked at once.", bounds=(0, MAX_ANSWERS))
    excess: tuple[float, float] = _span((0.3, 2.0), "What each then reads too long.", "m", 0)
    spell: tuple[float, float] = _span((2.0, 6.0), "How long they stay blocked.", "s", 1e-3)
    gap: tuple[float, float] = _span((2.0, 4.0), "From one spell to the next.", "s", 0)
    ramp: float = _amount(0.0, "How long a blockage or a move takes.", "s", 0, 1e3)
    from_start: bool = _key(False, "bool", "Begin in a spell, in place of a gap.")
    speed: float = _amount(0.0, "False speed of wheels that slip.", "m/s", -1e3, 1e3)
    turn_rate: float = _amount(0.0, "Their false turn.", "rad/s", -1e3, 1e3)
    gain: float = _amount(1.0, "What the readings are multiplied by.", "", -1e3, 1e3)
    sigma: float = _amount(0.0, "The sigma that the gyroscope then states.", "rad/s", 0, 1e6)
    offset: float = _amount(0.0, "What the stamps have too much.", "s", -1e3, 1e3)
    period: float = _amount(0.0, "From one burst to the next.", "s", 0, 1e3)


class FaultKind(NamedTuple):
    plays: str
    needed: tuple[str, ...]  # keys
    optional: tuple[str, ...]


_WINDOW = ("start", "end")
_ANSWERS = ("anchors", "tags", *_WINDOW, "probability", "between_anchors")
_SPELLS = ("count", "excess", "spell", "gap", "ramp", "from_start")

FAULT_KINDS = {
    "extra_range": FaultKind(
        "A wall, a leap, or on all anchors an antenna delay that was never calibrated.",
        ("size",), (*_ANSWERS, "first_path_loss"),
    ),
    "blocked": FaultKind(
        "Passers-by: after each gap, some anchors in reach read long for a spell. A pair of "
        "values is the least and the most.",
        (), ("anchors", "tags", *_WINDOW, *_SPELLS, "first_path_loss"),
    ),
    "false_range": FaultKind(
        "A range that is negative, 0, .nan or .inf; for the last two, an anchor's stamps are 0.",
        ("value",), _ANSWERS,
    ),
    "lost": FaultKind("Missing answers, a dead anchor or a silent tag.", (), _ANSWERS),
    "late": FaultKind("Answers that come late, and so out of order.", ("delay",), _ANSWERS),
    "bursts": FaultKind(
        "Answers that are handed over in lots; `stamp: arrival` then dates them wrongly.",
        ("period",), ("tags", *_WINDOW),
    ),
    "held": FaultKind("An anchor that repeats its last range.", ("anchors",), ("tags", *_WINDOW)),
    "doubled": FaultKind("Answers that come again.", (), (*_ANSWERS, "delay")),
    "wrap": FaultKind(
        "The counter of the tags, or of the anchors named, wraps at that instant.",
        ("start",), ("anchors", "tags"),
    ),
    "restart": FaultKind(
        "The tags, or the anchors named, are off until `end`, by default for no time, and then "
        "count from 0. A synchronized anchor stays out of sync.",
        ("start",), ("anchors", "tags", "end"),
    ),
    "out_of_sync": FaultKind(
        "A clock that jumps or runs away.", ("anchors",), (*_WINDOW, "size", "drift")
    ),
    "renamed": FaultKind("An id that is not in the anchor file.", ("anchors", "id"), _WINDOW),
    "swapped": FaultKind("Two anchors with each other's ids.", ("anchors",), _WINDOW),
    "moved": FaultKind("An anchor that is not where the file has it.", ("anchors", "by"), _WINDOW),
    "carried": FaultKind(
        "A tag that leaps, or with `ramp` is pushed; add `lost` for its time in a pocket.",
        ("by",), ("tags", *_WINDOW, "ramp"),
    ),
    "scaled_anchor_file": FaultKind("1000 gives an anchor file in millimetres.", ("factor",), ()),
    "parked": FaultKind("A robot that brakes, stands and drives on.", (), ("tags", *_WINDOW)),
    "slip": FaultKind(
        "Wheels that report more than the robot does.", (), (*_WINDOW, "speed", "turn_rate")
    ),
    "wheels_reset": FaultKind("Odometry whose pose starts again from zero.", ("start",), ()),
    "wheels_lost": FaultKind("Odometry that stops.", (), _WINDOW),
    "wheels_late": FaultKind("Odometry that comes late, with true stamps.", ("delay",), _WINDOW),
    "wheels_scaled": FaultKind("0 gives wheels that always say zero.", ("gain",), _WINDOW),
    "wheels_clock": FaultKind("Odometry that is stamped by another clock.", ("offset",), _WINDOW),
    "gyro_scaled": FaultKind(
        "-1 gives a gyroscope that is reversed, 0 a dead one, and 57.3 one in degrees.",
        ("gain",), (*_WINDOW, "sigma"),
    ),
    "imu_lost": FaultKind("An IMU that stops.", (), _WINDOW),
}  # fmt: skip


@dataclass(frozen=True)
class Scenario:
    """A site, its radios, who moves in it and what goes wrong."""

    name: str = "scenario"
    sources: tuple[Path, ...] = ()  # the files that it was read from
    duration: float = _amount(60.0, "Length of the run.", "s", 1e-3, LONGEST_RUN_S)
    seed: int = _key(1, "int", "Decides all that is random.", bounds=(0, 2**53))
    anchors: tuple[Anchor, ...] = ()
    tags: tuple[Tag, ...] = ()
    radio: Radio = Radio()
    odometry: Odometry | None = None
    faults: tuple[Fault, ...] = ()
    parameters: Mapping[str, object] = field(default_factory=dict)  # for the localizer

    def faults_at(self, kind: str, time: float) -> list[Fault]:
        return [f for f in self.faults if f.kind == kind and f.start <= time < f.end]
