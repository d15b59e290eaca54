"""A run as what is published, and when: the same for the simulator node and for a bag.

Messages other than answers are nested dicts of their fields, since ROS and the rosbags library
each have classes of their own.
"""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from transforms3d.euler import euler2quat

from cftwlas.files.parcels import Parcel, parcels
from cftwlas.records import NS_PER_S, Answer, Entry, Exchange, Vector
from cftwlas.simulation.motion import turned
from cftwlas.simulation.run import Simulation
from cftwlas.simulation.scenario import Odometry, Scenario

Fields = dict[str, Any]

TRUTH, TRUE_CLOCK, WHEELS, IMU = (
    "truth/odometry",
    "truth/clock_offset",
    "wheel/odometry",
    "imu/data",
)
TYPES = {
    TRUTH: "nav_msgs/msg/Odometry",
    TRUE_CLOCK: "cftwlas_ros/msg/ClockOffset",
    WHEELS: "nav_msgs/msg/Odometry",
    IMU: "sensor_msgs/msg/Imu",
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


def events(run: Simulation, frames: Frames, arrays: bool) -> Iterator[Event]:
    """In order of time. The truth is the first tag's. Ranges come in arrays in any case."""
    whole = arrays or run.scenario.radio.output == "ranges"
    deliveries = run.cycle_deliveries() if whole else run.deliveries()
    streams = [
        (Event(time_ns, "", message) for time_ns, message in deliveries),
        _bursts(run, arrays),
        _truth(run, frames),
    ]
    if run.scenario.odometry is not None:
        streams += _wheels(run, frames), _imu(run, run.scenario.odometry, frames)
    return heapq.merge(*streams, key=lambda event: event.time_ns)


def _bursts(run: Simulation, arrays: bool) -> Iterator[Event]:
    for time_ns, records in run.burst_deliveries():
        exchanges: list[Answer] = [one for one in records if isinstance(one, Exchange)]
        entries: Sequence[Entry] = [exchanges] if arrays and exchanges else records
        yield from (Event(time_ns, "", parcel) for parcel in parcels(entries))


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
        header = _header(time_ns, frames.map)
        yield Event(time_ns, TRUTH, {**header, "child_frame_id": frames.base, **pose, **twist})
        if radio.output == "time_stamps":
            counter = {"tick_period": radio.tick_period, "counter_bits": radio.counter_bits}
            clock = run.clock(tag, time_ns, reference)._asdict()
            names = {"tag_id": tag, "reference": reference}
            yield Event(time_ns, TRUE_CLOCK, {**header, **names, **counter, **clock})


def _wheels(run: Simulation, frames: Frames) -> Iterator[Event]:
    for reading in run.readings():
        if wheels := reading.wheels:
            variances = reading.position_variance, reading.heading_variance
            fields = {
                **_header(wheels.time_ns, frames.odom),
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
        if reading.gyro:
            fields = {
                **_header(reading.time_ns, frames.base),
                "orientation": _quaternion(0.0),
                "orientation_covariance": _diagonal([-1.0, 0.0, 0.0]),  # to say that it has none
                "angular_velocity": _vector(reading.angular_velocity),
                "angular_velocity_covariance": _diagonal([reading.gyro.sigma**2] * 3),
                "linear_acceleration": _vector(reading.specific_force),
                "linear_acceleration_covariance": _diagonal([force_variance] * 3),
            }
            yield Event(reading.time_ns, IMU, fields)


def _header(time_ns: int, frame: str) -> Fields:
    sec, nanosec = divmod(time_ns, NS_PER_S)
    return {"header": {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}}


def _pose(position: Vector, heading: float, variance: float, heading_variance: float) -> Fields:
    pose = {"position": _vector(position), "orientation": _quaternion(heading)}
    return {"pose": {"pose": pose, "covariance": _level(variance, heading_variance)}}


def _twist(velocity: Vector, turn_rate: float, variance: float, turn_variance: float) -> Fields:
    twist = {"linear": _vector(velocity), "angular": _vector((0.0, 0.0, turn_rate))}
    return {"twist": {"twist": twist, "covariance": _level(variance, turn_variance)}}


def _level(variance: float, yaw_variance: float) -> list[float]:
    return _diagonal([variance, variance, *[min(variance, EXACT_VARIANCE)] * 3, yaw_variance])


def _diagonal(values: Sequence[float]) -> list[float]:
    matrix = [0.0] * len(values) ** 2
    matrix[:: len(values) + 1] = values
    return matrix


def _vector(vector: Vector) -> Fields:
    return dict(zip("xyz", map(float, vector)))


def _quaternion(heading: float) -> Fields:
    return dict(zip("wxyz", euler2quat(0.0, 0.0, heading).tolist()))
