"""The demo's third part: a robot with wheels, from a cold start, through trouble."""

import heapq
import math
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from demo_nodes import HAS_ROS, nodes

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Wheels
from cftwlas.simulation import Simulation, load_scenario
from cftwlas.simulation.export import write_site

SECONDS = 46
SPEED = 4  # at most: the simulated clock waits for the nodes
WRONG_M = 0.6
EVERY_S = 2
_STEP_NS, _LEAD_NS = NS_PER_S // 50, NS_PER_S // 5  # of the clock, and its lead over the nodes
_SETTLE_S = 1.0  # for DDS to match the nodes with each other


class Sample(NamedTuple):
    time_ns: int  # of the run
    x: float
    y: float
    yaw: float
    lost: bool
    blocked: list[str] | None  # None while the radio is silent


class Radio:
    """The anchors that the latest cycle took for blocked."""

    def __init__(self) -> None:
        self._time_ns, self._blocked = -NS_PER_S, list[str]()

    def hear(self, time_ns: int, chances: dict[str, float]) -> None:
        self._time_ns, self._blocked = time_ns, [name for name, p in chances.items() if p > 0.5]

    def blocked(self, time_ns: int) -> list[str] | None:
        return self._blocked if time_ns - self._time_ns < NS_PER_S // 2 else None


def in_process(run: Simulation) -> Iterator[Sample]:
    localizer, radio = (
        Localizer(run.anchors, run.settings.updated({"fuse_odometry": True})),
        Radio(),
    )
    streams: list[Iterator[Any]] = [run.answers(), run.gyro(), run.wheels()]
    for record in heapq.merge(*streams, key=lambda one: one.time_ns):
        for fix in localizer.add(record, record.time_ns):
            radio.hear(fix.time_ns, {link.anchor: link.blocked for link in fix.links})
        if isinstance(record, Wheels) and (base := localizer.base(record.time_ns)):
            yaw, blocked = base.heading.yaw if base.heading else 0.0, radio.blocked(base.time_ns)
            yield Sample(base.time_ns, *base.motion.position[:2], yaw, bool(base.lost), blocked)


def over_dds(run: Simulation, folder: Path) -> Iterator[Sample]:
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Bool

    from cftwlas.files.message_records import hint
    from cftwlas_ros.conversions import set_stamp, stamp_ns
    from cftwlas_ros.msg import Integrity

    start_ns = now_ns = 1000 * NS_PER_S
    radio, lost, ready = Radio(), list[bool](), list[Sample]()
    reached = {"simulator": start_ns}  # the latest stamp of each node

    def hear_pose(message: Any) -> None:
        reached["localizer"] = time_ns = stamp_ns(message.header.stamp)
        point, yaw = message.pose.pose.position, hint(message).pose.yaw
        blocked = radio.blocked(time_ns)
        ready.append(Sample(time_ns - start_ns, point.x, point.y, yaw, lost[-1], blocked))

    def hear_integrity(message: Any) -> None:
        radio.hear(stamp_ns(message.header.stamp), dict(zip(message.anchor_ids, message.blocked)))

    def hear_truth(message: Any) -> None:
        reached["simulator"] = stamp_ns(message.header.stamp)

    def tick() -> None:
        nonlocal now_ns
        # The run begins at the first time that the simulator hears, so the clock stands till then.
        if time.monotonic() > settled and now_ns < min(reached.values()) + _LEAD_NS:
            now_ns += _STEP_NS
        message = Clock()
        set_stamp(message.clock, now_ns)
        clock.publish(message)

    with nodes(folder) as graph:
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        graph.listen(Bool, "lost", lambda message: lost.append(message.data), latched)
        graph.listen(PoseWithCovarianceStamped, "robot_pose", hear_pose)
        graph.listen(Integrity, "integrity", hear_integrity)
        graph.listen(Odometry, "truth/odometry", hear_truth)
        clock = graph.node.create_publisher(Clock, "clock", 10)
        site = str(write_site(run.scenario, folder))
        graph.start("localizer", "--params-file", site, fuse_odometry=True, use_sim_time=True)
        graph.start("simulator", scenario="robot", seed=run.scenario.seed, use_sim_time=True)
        ends = (graph.node.count_publishers, graph.node.count_subscribers)
        graph.wait(lambda: lost and all(count("range_array") for count in ends), "the nodes")
        settled = time.monotonic() + _SETTLE_S
        graph.node.create_timer(_STEP_NS / NS_PER_S / SPEED, tick)
        while True:
            graph.wait(lambda: ready, "the robot's pose")
            yield ready.pop(0)


def show(seed: int, folder: Path) -> bool:
    print(
        "\n3. A robot with wheels, a gyro and one tag starts cold, facing -x. Anchor A1 is blocked"
        "\nfrom 15 to 25 s, and the radio is silent from 35 to 40 s.",
        flush=True,
    )
    run = Simulation(load_scenario("robot", seed=seed))
    errors, yaw_errors, found_s, due_s = [], [], math.nan, -1.0
    source: Any = over_dds(run, folder) if HAS_ROS else in_process(run)
    with closing(source):
        for sample in takewhile(lambda one: one.time_ns < SECONDS * NS_PER_S, source):
            truth, seconds = run.robot(run.tags[0], sample.time_ns), sample.time_ns / NS_PER_S
            error = math.dist((sample.x, sample.y), truth.position[:2])
            yaw_error = abs(math.degrees(math.remainder(sample.yaw - truth.heading, math.tau)))
            if not sample.lost:
                found_s = found_s if errors else seconds
                errors.append(error)
                yaw_errors.append(yaw_error)
            if due_s < 0:
                print(f"\n{'time':>6}{'x, y (m)':>14}{'yaw':>7}{'error':>10}{'':8}  lost  radio")
            if seconds >= due_s:
                due_s = (seconds // EVERY_S + 1) * EVERY_S
                blocked = ", ".join(sample.blocked or ())
                radio = "silent" if sample.blocked is None else blocked and f"{blocked} blocked"
                row = f"{seconds:6.1f}{sample.x:7.2f}{sample.y:7.2f}"
                row += f"{math.degrees(sample.yaw):6.0f}°{error:8.2f} m{yaw_error:7.1f}°"
                print(f"{row}  {'yes' if sample.lost else 'no':<6}{radio}".rstrip())
    if not errors or max(errors) > WRONG_M:
        print(f"\nFAILED: it was never localized, or over {WRONG_M} m off without being lost.")
        return False
    print(
        f"\nIt was localized after {found_s:.1f} s, of which it stood for 2. While not lost, it was"
        f"\nat most {max(errors):.2f} m and {max(yaw_errors):.1f}° off."
    )
    return True
