"""Runs the simulator and the localizer as ROS 2 nodes, prints poses and clock offsets beside the
truth, and ends with their errors and the Cramér-Rao bound. Exits 1 if they are over 20 % apart.
"""

import argparse
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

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
PATIENCE_S = 60.0
DOMAIN = 101


class DemoError(Exception):
    """A node failed."""


class Sample(NamedTuple):
    time_ns: int
    position: Vector
    tracked: Vector
    true_position: Vector
    offset: float
    true_offset: float


def in_process(scenario: Scenario) -> Iterator[Sample]:
    run = Simulation(scenario)
    for fix in Localizer(run.anchors, run.settings).run(run.answers()):
        if fix.motion and fix.clock and fix.track:
            truth, clock = run.truth(fix.tag, fix.time_ns), run.clock(fix.tag, fix.time_ns)
            positions = fix.motion.position, fix.track.motion.position, truth.position
            yield Sample(fix.time_ns, *positions, fix.clock.offset, clock.offset)


def over_dds(scenario: Scenario, folder: Path) -> Iterator[Sample]:
    # On loopback and under a name of its own, so that no robot nearby hears it, or is heard.
    os.environ.update(ROS_DOMAIN_ID=str(DOMAIN), ROS_LOG_DIR=str(folder))
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    else:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ.pop("ROS_STATIC_PEERS", None)
    namespace = f"/demo_{os.getpid()}"
    options = {
        "localizer": ["--params-file", str(write_site(scenario, folder))],
        "simulator": ["-p", f"scenario:={scenario.sources[0]}"],
    }
    with ExitStack() as cleanup:
        processes = {}
        for name, more in options.items():
            command = [sys.executable, "-m", f"cftwlas_ros.{name}_node", "--ros-args"]
            processes[name] = subprocess.Popen([*command, "-r", f"__ns:={namespace}", *more])
            cleanup.callback(stop, processes[name])
        yield from listen(namespace, processes)


def stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()


def listen(namespace: str, processes: dict[str, "subprocess.Popen[bytes]"]) -> Iterator[Sample]:
    """Gives a sample whenever all five topics have been heard for one stamp."""
    import rclpy
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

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

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("demo", namespace=namespace)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        for topic, kind in topics.items():
            node.create_subscription(kind, topic, lambda m, t=topic: hear(t, m), 10 * RATE_HZ)
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)
            for name, process in processes.items():
                if process.poll() is not None:
                    raise DemoError(f"the {name} node exited with status {process.returncode}")
            if ready:
                deadline = time.monotonic() + PATIENCE_S
                yield ready.pop()
        raise DemoError(f"no pose in {PATIENCE_S:g} s; does a firewall block UDP on loopback?")
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.try_shutdown()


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


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--duration", metavar="S", type=float, default=10.0, help="default 10")
    parser.add_argument("--seed", metavar="N", type=int, default=1, help="of the noise; default 1")
    args = parser.parse_args()
    if not 0 < args.duration <= LONGEST_S:
        parser.error(f"--duration must be over 0 and at most {LONGEST_S} s")
    if not 0 <= args.seed < 2**32:
        parser.error("--seed must be from 0 to 4294967295")
    cycles = max(round(args.duration * RATE_HZ), FEWEST_CYCLES)
    print(f"A robot in a warehouse with 8 synchronized anchors, at {RATE_HZ} Hz.", flush=True)
    if args.duration * RATE_HZ < FEWEST_CYCLES:
        print(f"It runs for {cycles / RATE_HZ:g} s, since less says little about an RMSE.")

    with tempfile.TemporaryDirectory(prefix="cftwlas-demo-") as name:
        content = yaml.safe_load(built_in()["warehouse"].read_text("utf-8"))
        content["radio"]["rate"] = RATE_HZ
        content.update(seed=args.seed, duration=2 * LONGEST_S)
        path = Path(name, "warehouse.yaml")
        path.write_text(yaml.safe_dump(content, sort_keys=False))
        scenario = load_scenario(path)
        if find_spec("rclpy") is None:
            print("There is no ROS here, so the library runs it without the nodes.")
        source = over_dds(scenario, path.parent) if find_spec("rclpy") else in_process(scenario)
        with closing(source):
            samples = shown(islice(source, cycles))
    return 0 if judged(samples, scenario) else 1


if __name__ == "__main__":
    # These unwind as Ctrl-C does, so that the nodes are stopped.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(main())
    except DemoError as error:
        sys.exit(f"scripts/demo: {error}")
    except (KeyboardInterrupt, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGINT)
