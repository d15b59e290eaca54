"""A simulated run as the files that the other commands read."""

import heapq
from collections.abc import Callable, Iterator
from pathlib import Path

from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.parameters import write_parameters
from cftwlas.files.truth import Sample, write_truth
from cftwlas.records import NS_PER_S, Answer
from cftwlas.settings import SPECS, Settings
from cftwlas.simulation.run import Simulation
from cftwlas.simulation.scenario import Scenario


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
        "`cftwlas solve --config`. The sigmas are its true noise; simulated radios have no slow\n"
        "biases, so real ones need the defaults of range_bias_sigma and anchor_bias_sigma."
    )
    write_parameters(path, {"anchors": "anchors.csv", **values}, comment)
    return path


def write_run(
    run: Simulation, folder: Path | str, progress: Callable[[float], object] = lambda share: None
) -> int:
    """Writes the site, the log and the truth, and returns the number of answers."""

    def answers() -> Iterator[Answer]:
        for number, (arrival_ns, answer) in enumerate(run.deliveries()):
            if number % 1000 == 0:
                progress((arrival_ns - run.start_ns) / NS_PER_S / run.scenario.duration)
            yield answer

    rows = write_log(Path(folder, "log.csv"), answers())
    samples = (_truth(run, index) for index in range(len(run.tags)))
    write_truth(Path(folder, "truth.csv"), heapq.merge(*samples))
    write_site(run.scenario, folder)
    return rows


def _truth(run: Simulation, index: int) -> Iterator[Sample]:
    tag = run.tags[index]
    for time_ns in run.truth_times(index):
        yield time_ns, tag, *run.world.position(tag, (time_ns - run.start_ns) / NS_PER_S)
