"""A run as what is published, and when: the same for the simulator node and for a bag."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from cftwlas.files.bags import types
from cftwlas.files.messages import header, turn, vector
from cftwlas.files.parcels import Parcel, parcels
from cftwlas.records import Answer, Entry, Exchange, Vector
from cftwlas.simulation.motion import turned
from cftwlas.simulation.run import Simulation, by_arrival
from cftwlas.simulation.scenario import Odometry, Scenario

Fields = dict[str, Any]

TRUTH, TRUE_CLOCK = "truth/odometry", "truth/clock_offset"
WHEELS, IMU = "wheel/odometry", "imu/data"
TYPES = {
    TRUTH: types.ODOMETRY,
    TRUE_CLOCK: types.CLOCK_OFFSET,
    WHEELS: types.ODOMETRY,
    IMU: types.IMU,
}
# For what is exact, such as the truth or a floor's level: filters divide by variances.
EXACT_VARIANCE = 1e-9


class Frames(NamedTuple):
    map: str = "map"
    odom: str = "odom"
    base: str = "base_link"


class Event(NamedTuple):
    time_ns: int
    topic: str  # empty for measurements, whose topic follows from their type
    content: Parcel | Fields


def measured(scenario: Scenario, arrays: bool) -> list[str]:
    """The topics of the measurements, the tags' first."""
    exchanges, receptions = "toa_array" if arrays else "toa", "reception_array"
    by_kind = {"time_stamps": exchanges, "ranges": "range_array", "differences": "difference_array"}
    network = {"none": [], "one_way": [receptions], "two_way": [exchanges]}[scenario.radio.network]
    return list(dict.fromkeys([by_kind.get(scenario.radio.output, receptions), *network]))


def published(scenario: Scenario) -> list[str]:
    """The topics that have events, beside those of the measurements."""
    clock = [TRUE_CLOCK] if scenario.radio.output == "time_stamps" else []
    return [TRUTH, *clock, *([WHEELS, IMU] if scenario.odometry else [])]


def events(run: Simulation, frames: Frames, arrays: bool, idle: bool = False) -> Iterator[Event]:
    """In order of time. The truth is the first tag's. Ranges come in arrays in any case.

    With `idle`, what is lost leaves an event without content. Then nothing is worked out more than
    a cycle or two before it is asked for, as a robot that is steered needs.
    """
    streams = [
        by_arrival(_answers(run, arrays)),
        by_arrival(_bursts(run, arrays)),
        _truth(run, frames),
    ]
    if run.scenario.odometry is not None:
        streams += _wheels(run, frames), _imu(run, run.scenario.odometry, frames)
    merged = heapq.merge(*streams, key=lambda event: event.time_ns)
    return (event for event in merged if event.content or idle)


def _answers(run: Simulation, arrays: bool) -> Iterator[tuple[int, list[Event]]]:
    for one in run.rounds():
        sent = [Event(arrival_ns, "", answer) for arrival_ns, answer in one.deliveries]
        if sent and (arrays or run.scenario.radio.output == "ranges"):
            sent = [sent[-1]._replace(content=one.answers)]
        yield one.time_ns, sent or [Event(one.time_ns, "", {})]


def _bursts(run: Simulation, arrays: bool) -> Iterator[tuple[int, list[Event]]]:
    for time_ns, arrivals in run.bursts():
        records, last_ns = [one for _, one in arrivals], max((at for at, _ in arrivals), default=0)
        exchanges: list[Answer] = [one for one in records if isinstance(one, Exchange)]
        entries: Sequence[Entry] = [exchanges] if arrays and exchanges else records
        sent = [Event(last_ns, "", parcel) for parcel in parcels(entries)]
        yield time_ns, sent or [Event(time_ns, "", {})]


def _truth(run: Simulation, frames: Frames) -> Iterator[Event]:
    tag, radio = run.tags[0], run.scenario.radio
    reference = ""
    if radio.anchor_clocks == "free_running":
        wanted = run.settings.reference_anchor
        reference = wanted if any(a.id == wanted for a in run.anchors) else run.anchors[0].id
    for time_ns in run.truth_times(0):
        robot = run.robot(tag, time_ns)
        pose = _pose(robot.position, robot.heading, EXACT_VARIANCE, EXACT_VARIANCE)
        velocity = turned(robot.velocity, -robot.heading)
        twist = _twist(velocity, robot.turn_rate, EXACT_VARIANCE, EXACT_VARIANCE)
        stamp = header(time_ns, frames.map)
        yield Event(time_ns, TRUTH, {**stamp, "child_frame_id": frames.base, **pose, **twist})
        if radio.output == "time_stamps":
            counter = {"tick_period": radio.tick_period, "counter_bits": radio.counter_bits}
            clock = run.clock(tag, time_ns, reference)._asdict()
            names = {"tag_id": tag, "reference": reference}
            yield Event(time_ns, TRUE_CLOCK, {**stamp, **names, **counter, **clock})


def _wheels(run: Simulation, frames: Frames) -> Iterator[Event]:
    for reading in run.readings():
        fields = {}
        if wheels := reading.wheels:
            variances = reading.position_variance, reading.heading_variance
            fields = {
                **header(wheels.time_ns, frames.odom),
                "child_frame_id": frames.base,
                **_pose(reading.position, reading.heading, *variances),
                **_twist(
                    (wheels.vx, wheels.vy, 0.0), wheels.wz, wheels.vx_sigma**2, wheels.wz_sigma**2
                ),
            }
        yield Event(reading.wheels_arrival_ns, WHEELS, fields)


def _imu(run: Simulation, sensors: Odometry, frames: Frames) -> Iterator[Event]:
    force_variance = sensors.accelerometer_sigma**2 * sensors.variances
    for reading in run.readings():
        fields = {}
        if reading.gyro:
            fields = {
                **header(reading.time_ns, frames.base),
                "orientation": turn(0.0),
                "orientation_covariance": _diagonal([-1.0, 0.0, 0.0]),  # to say that it has none
                "angular_velocity": vector(reading.angular_velocity),
                "angular_velocity_covariance": _diagonal([reading.gyro.sigma**2] * 3),
                "linear_acceleration": vector(reading.specific_force),
                "linear_acceleration_covariance": _diagonal([force_variance] * 3),
            }
        yield Event(reading.time_ns, IMU, fields)


def _pose(position: Vector, heading: float, variance: float, heading_variance: float) -> Fields:
    pose = {"position": vector(position), "orientation": turn(heading)}
    return {"pose": {"pose": pose, "covariance": _level(variance, heading_variance)}}


def _twist(velocity: Vector, turn_rate: float, variance: float, turn_variance: float) -> Fields:
    twist = {"linear": vector(velocity), "angular": vector((0.0, 0.0, turn_rate))}
    return {"twist": {"twist": twist, "covariance": _level(variance, turn_variance)}}


def _level(variance: float, yaw_variance: float) -> list[float]:
    return _diagonal([variance, variance, *[min(variance, EXACT_VARIANCE)] * 3, yaw_variance])


def _diagonal(values: Sequence[float]) -> list[float]:
    matrix = [0.0] * len(values) ** 2
    matrix[:: len(values) + 1] = values
    return matrix
