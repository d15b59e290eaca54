"""A simulated run as the files that the other commands read."""

import heapq
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.output import csv_line, time_cell, whole_file, write_csv
from cftwlas.files.parameters import write_parameters
from cftwlas.files.poses import Pose
from cftwlas.files.text import Progress
from cftwlas.files.truth import write_truth
from cftwlas.records import NS_PER_S
from cftwlas.settings import SPECS, Settings
from cftwlas.simulation.run import Simulation
from cftwlas.simulation.scenario import Scenario
from cftwlas.simulation.topics import TYPES, Frames, events, measured

Timed = TypeVar("Timed", bound=tuple[Any, ...])  # a time comes first

ROBOT_FILES = ("antennas.csv", "odometry.csv", "imu.csv")
NETWORK_LOG = "network.csv"


def has_network_log(scenario: Scenario) -> bool:
    """Whether the anchors' packets are of another kind than the tags'. A CSV holds only one."""
    return len(measured(scenario, arrays=False)) > 1


def write_site(scenario: Scenario, folder: Path | str) -> Path:
    """Writes what the localizer needs, and returns the path of the parameter file."""
    run, path = Simulation(scenario), Path(folder, "parameters.yaml")
    write_anchors(Path(folder, "anchors.csv"), run.anchors)
    settings = run.settings
    values = {name: getattr(settings, name) for name in SPECS if name in run.parameters}
    if settings.tick_period == Settings().tick_period:
        values.pop("tick_period", None)  # the default is exact, and its decimals are unsightly
    comment = (
        f"The localizer's parameters for the scenario '{scenario.name}', for the node and for\n"
        "`cftwlas solve --config`."
    )
    if not scenario.radio.has_slow_errors:
        comment += (
            " The sigmas are its true noise. Its radios have no slow\n"
            "errors; real ones need the defaults of range_bias_sigma and anchor_bias_sigma."
        )
    write_parameters(path, {"anchors": "anchors.csv", **values}, comment)
    return path


def write_run(run: Simulation, folder: Path | str, progress: Progress | None = None) -> int:
    """Writes the site, the log and the truth, and returns the number of records."""
    apart = has_network_log(run.scenario)
    records = _reporting(run, run.records(of_anchors=not apart), progress)
    rows = write_log(Path(folder, "log.csv"), records)
    if apart:
        rows += write_log(Path(folder, NETWORK_LOG), run.records(of_tags=False))
    samples = (_truth(run, index) for index in range(len(run.tags)))
    write_truth(Path(folder, "truth.csv"), heapq.merge(*samples))
    write_site(run.scenario, folder)
    if run.scenario.odometry:
        _write_robot(run, *(Path(folder, name) for name in ROBOT_FILES))
    return rows


def _write_robot(run: Simulation, antennas: Path, odometry: Path, imu: Path) -> None:
    write_csv(antennas, ("tag", *"xyz"), ((tag, *place) for tag, place in run.antennas.items()))
    with whole_file(odometry) as wheels, whole_file(imu) as inertial:
        wheels.write("time,vx,vy,wz\n")
        inertial.write("time,ax,ay,az,gx,gy,gz\n")
        for reading in run.readings():
            time = time_cell(reading.time_ns)
            if reading.wheels:
                wheels.write(f"{time},{csv_line(reading.wheels[1:4])}")
            if reading.gyro:
                values = *reading.specific_force, *reading.angular_velocity
                inertial.write(f"{time},{csv_line(values)}")


def write_bag(run: Simulation, path: Path | str, progress: Progress | None = None) -> None:
    """Writes what the simulator node would publish."""
    from cftwlas.files.bags.writing import open_bag

    with open_bag(path) as bag:
        for time_ns, topic, content in _reporting(run, events(run, Frames(), False), progress):
            if isinstance(content, dict):
                bag.write(topic, TYPES[topic], time_ns, content)
            else:
                bag.write_log(content, time_ns)


def _reporting(
    run: Simulation, items: Iterable[Timed], progress: Progress | None
) -> Iterator[Timed]:
    for number, item in enumerate(items):
        if progress and number % 1000 == 0:
            progress((item[0] - run.start_ns) / NS_PER_S / run.scenario.duration)
        yield item


def _truth(run: Simulation, index: int) -> Iterator[Pose]:
    tag = run.tags[index]
    for time_ns in run.truth_times(index):
        state = run.truth(tag, time_ns)
        yield time_ns, tag, *state.position, state.heading
