"""The demo's first part: poses and clock offsets beside the truth and the Cramér-Rao bound."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from demo_nodes import HAS_ROS, nodes

from cftwlas import crlb
from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Vector
from cftwlas.simulation import Simulation, load_scenario
from cftwlas.simulation.export import write_site
from cftwlas.simulation.loading import built_in
from cftwlas.simulation.scenario import Scenario

RATE_HZ = 50
# The RMSE of n cycles scatters by 1/√(2n). With this many, the tolerance is 4.5 times that.
FEWEST_CYCLES = 250
TOLERANCE = 0.2
LONGEST_S = 3600
# The bound is that of white noise, so the scenario's other errors are switched off.
WHITE_NOISE = {"slow_sigma": 0, "tag_bias_sigma": 0, "scale_error": 0, "antenna_delay": 0}


class Sample(NamedTuple):
    time_ns: int
    position: Vector
    tracked: Vector
    true_position: Vector
    offset: float
    true_offset: float


def in_process(scenario: Scenario, counts: dict[str, object]) -> Generator[Sample, None, None]:
    run = Simulation(scenario)
    localizer = Localizer(run.anchors, run.settings)
    for fix in localizer.run(run.answers()):
        counts.update(cycles=localizer.counts.cycles, closed_form=localizer.counts.closed_form)
        if fix.motion and fix.clock and fix.track:
            truth, clock = run.truth(fix.tag, fix.time_ns), run.clock(fix.tag, fix.time_ns)
            positions = fix.motion.position, fix.track.motion.position, truth.position
            yield Sample(fix.time_ns, *positions, fix.clock.offset, clock.offset)


def over_dds(
    scenario: Scenario, counts: dict[str, object], folder: Path
) -> Generator[Sample, None, None]:
    """Gives a sample whenever all five topics have been heard for one stamp."""
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    from cftwlas_ros.conversions import stamp_ns
    from cftwlas_ros.msg import ClockOffset

    topics = {  # in the order of Sample's fields
        "pose": PoseWithCovarianceStamped,
        "odometry": Odometry,
        "truth/odometry": Odometry,
        "clock_offset": ClockOffset,
        "truth/clock_offset": ClockOffset,
    }
    heard: dict[int, dict[str, Any]] = {}
    ready: list[Sample] = []

    def hear(topic: str, message: Any) -> None:
        time_ns = stamp_ns(message.header.stamp)
        values = heard.setdefault(time_ns, {})
        if isinstance(message, ClockOffset):
            values[topic] = message.offset
        else:
            point = message.pose.pose.position
            values[topic] = point.x, point.y, point.z
        if len(values) == len(topics):
            ready.append(Sample(time_ns, *map(heard.pop(time_ns).get, topics)))

    def count(message: Any) -> None:
        counts.update((pair.key, pair.value) for pair in message.status[0].values)

    with nodes(folder) as graph:
        for topic, kind in topics.items():
            graph.listen(kind, topic, partial(hear, topic))
        graph.listen(DiagnosticArray, "diagnostics", count)
        graph.start("localizer", "--params-file", str(write_site(scenario, folder)))
        graph.start("simulator", scenario=scenario.sources[0], arrays=True)
        while True:
            graph.wait(lambda: ready and counts, "a pose")
            yield ready.pop(0)


def shown(samples: Iterator[Sample]) -> list[Sample]:
    """Prints one sample in each second, and keeps them all."""
    kept: list[Sample] = []
    for sample in samples:
        if not kept:
            print(f"\n{'time':>6}{'pose x, y, z (m)':>24}{'truth':>24}", end="")
            print(f"{'clock offset (s)':>18}{'truth':>18}")
        if len(kept) % RATE_HZ == 0:
            elapsed = (sample.time_ns - (kept or [sample])[0].time_ns) / NS_PER_S
            places = (
                "".join(f"{v:7.2f}" for v in p) for p in (sample.position, sample.true_position)
            )
            print(f"{elapsed:6.1f}" + "".join(f"{place:>24}" for place in places), end="")
            print(f"{sample.offset:18.11f}{sample.true_offset:18.11f}", flush=True)
        kept.append(sample)
    return kept


def judged(samples: list[Sample], scenario: Scenario) -> bool:
    """Prints the errors beside the least that one cycle allows, and says if they reach it."""
    _, position, tracked, truth, offset, true_offset = map(np.array, zip(*samples))
    radio, settings = scenario.radio, Simulation(scenario).settings
    bound = crlb(
        [(anchor.x, anchor.y, anchor.z) for anchor in scenario.anchors],
        truth,
        np.zeros(3),  # the robot moves under a centimetre in a cycle
        radio.reply_delay + radio.slot * np.arange(len(scenario.anchors)),
        settings.request_sigma,
        settings.response_sigma,
        speed_sigma=settings.speed_sigma,
    )
    least = np.diagonal(bound, axis1=1, axis2=2).mean(axis=0)

    def rms(errors: Any) -> float:
        return math.sqrt(np.sum(np.square(errors)) / len(samples))

    offset_bound = math.sqrt(least[6]) / SPEED_IN_AIR
    rows = (
        ("position", "m", rms(position - truth), math.sqrt(least[:3].sum())),
        ("clock offset", "ns", rms(offset - true_offset) * NS_PER_S, offset_bound * NS_PER_S),
    )
    print(f"\n{f'{len(samples)} cycles, each alone':<26}{'RMSE':>6}{'bound':>12}{'ratio':>11}")
    for name, unit, error, best in rows:
        print(f"{name:<26}{error:6.3f} {unit:<5}{best:6.3f} {unit:<5}{error / best:5.2f}")
    print(f"{'position, tracked':<26}{rms(tracked - truth):6.3f} m")
    within = all(abs(error / best - 1) <= TOLERANCE for *_, error, best in rows)
    verdict = "Both errors are" if within else "FAILED: an error is not"
    print(f"\n{verdict} within {100 * TOLERANCE:g} % of the Cramér-Rao bound.")
    return within


def show(duration: float, seed: int, folder: Path) -> bool:
    cycles = max(round(duration * RATE_HZ), FEWEST_CYCLES)
    print(f"1. A robot in a warehouse with 8 synchronized anchors, at {RATE_HZ} Hz.")
    print("The bound is that of white noise, so this part asks for slow_sigma: 0 and no biases.")
    if duration * RATE_HZ < FEWEST_CYCLES:
        print(f"It runs for {cycles / RATE_HZ:g} s, since less says little about an RMSE.")
    content = yaml.safe_load(built_in()["warehouse"].read_text("utf-8"))
    content["radio"].update(WHITE_NOISE, rate=RATE_HZ)
    content.update(seed=seed, duration=2 * LONGEST_S)
    path = folder / "warehouse.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    scenario, counts = load_scenario(path), dict[str, object]()
    source = over_dds(scenario, counts, folder) if HAS_ROS else in_process(scenario, counts)
    with closing(source):
        samples = shown(islice(source, cycles))
    within = judged(samples, scenario)
    ran, total = counts["closed_form"], counts["cycles"]
    verdict = "every cycle" if ran == total else "too few cycles, which is a FAILURE"
    print(f"The paper's closed form ran in {verdict}: {ran} of {total} at the last count.")
    return within and ran == total
