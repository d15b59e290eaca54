"""The localizer node against a bare rclpy relay.

Both get cycles of eight anchors on `toa_array`, and publish `pose`, `clock_offset`, `odometry` and
`fix` to a subscriber of each. The sender publishes bytes made beforehand, and latency runs from
its call to the moment that DDS receives the answer, so that its own Python is in neither figure.
"""

import statistics
import struct
import sys
import time
from pathlib import Path
from typing import NamedTuple

from ros.harness import Graph
from timing import memory_mb, table

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from cftwlas.simulation import Simulation, load_scenario
from cftwlas.simulation.export import write_site
from cftwlas_ros.conversions import ros_message, stamp_ns
from cftwlas_ros.msg import ClockOffset, Fix, TwoWayToaArray

OUTPUTS = {
    "pose": PoseWithCovarianceStamped,
    "clock_offset": ClockOffset,
    "odometry": Odometry,
    "fix": Fix,
}
CYCLES = 12_000  # of the recording; a trial that needs more is made shorter
START_NS = 1000 * 10**9
LATENCY_RATE = 100.0  # cycles a second
LATENCY_ROUNDS = 4  # the two sides take turns, so that both see the same machine
KEEPING_UP_S = 0.05  # a rate is held if the last answer is no later than this
QUIET_S = 0.3  # without an answer, after which no more is due
OVERLOAD = 3  # times the rate that the node holds


class Side(NamedTuple):
    rate: float  # cycles a second, without loss
    pose_latency_ms: float  # medians
    fix_latency_ms: float
    cpu_us: float  # for each cycle, at LATENCY_RATE
    memory_mb: float  # the most that was resident


class Overload(NamedTuple):
    rate: float
    sent: int
    answered: int
    counted: int  # as dropped or lost, in /diagnostics
    median_latency_ms: float
    worst_latency_ms: float


class Result(NamedTuple):
    node: Side
    relay: Side
    overload: Overload


class Subject:
    """One process under test, in a namespace of its own."""

    def __init__(self, graph, name, recording, *command):
        self.graph, self.recording = graph, recording
        self.process = graph.run(sys.executable, *command, "-r", f"__ns:=/{name}")
        self.input = graph.publisher(TwoWayToaArray, f"/{name}/toa_array")
        self.outputs = {
            topic: graph.node.create_subscription(kind, f"/{name}/{topic}", id, 4000, raw=True)
            for topic, kind in OUTPUTS.items()
        }
        graph.wait(lambda: all(len(times) == 50 for times in self.play(200, 50).values()))

    def play(self, rate, count):
        """Sends the first cycles at that rate, and returns each topic's latencies in seconds."""
        sent, latencies = {}, {topic: [] for topic in OUTPUTS}
        start = time.perf_counter()
        for number, (time_ns, data) in enumerate(self.recording[:count]):
            if (early := start + number / rate - time.perf_counter()) > 0:
                time.sleep(early)
            sent[time_ns] = time.time_ns()
            self.input.publish(data)
            if number % 200 == 199:
                self._collect(sent, latencies)
        self.sending_s = time.perf_counter() - start
        while True:
            time.sleep(QUIET_S)
            if not self._collect(sent, latencies):
                return latencies

    def _collect(self, sent, latencies):
        count = 0
        for topic, subscription in self.outputs.items():
            while taken := subscription.handle.take_message(subscription.msg_type, True):
                seconds, nanoseconds = struct.unpack_from("<iI", taken[0], 4)
                received_ns = taken[1]["received_timestamp"]
                if sent_ns := sent.get(seconds * 10**9 + nanoseconds):
                    latencies[topic].append((received_ns - sent_ns) / 1e9)
                count += 1
        return count

    def holds(self, rate, seconds):
        count = min(int(rate * seconds), CYCLES)
        fixes = self.play(rate, count)["fix"]
        on_time = self.sending_s < count / rate + KEEPING_UP_S
        return on_time and len(fixes) == count and fixes[-1] < KEEPING_UP_S

    def lossless_rate(self, seconds):
        low, high = 50.0, 20_000.0
        while high > 1.05 * low:
            middle = (low * high) ** 0.5
            low, high = (middle, high) if self.holds(middle, seconds) else (low, middle)
        return low

    def cpu_s(self):
        threads = Path(f"/proc/{self.process.popen.pid}/task").glob("*/schedstat")
        return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def record(scenario):
    messages = map(ros_message, Simulation(scenario, START_NS).cycles())
    return [(stamp_ns(m.header.stamp), serialize_message(m)) for m in messages]


def light_load(subjects, seconds):
    """For each subject: the median latency of pose and of fix in ms, and its CPU in µs a cycle."""
    count = int(LATENCY_RATE * seconds)
    totals = {subject: {"pose": [], "fix": [], "cpu": []} for subject in subjects}
    for subject in subjects * LATENCY_ROUNDS:
        before = subject.cpu_s()
        latencies = subject.play(LATENCY_RATE, count)
        totals[subject]["cpu"].append((subject.cpu_s() - before) / count * 1e3)
        for topic in ("pose", "fix"):
            totals[subject][topic] += latencies[topic]
    return [[1e3 * statistics.median(x) for x in total.values()] for total in totals.values()]


def overload(node, rate):
    diagnostics = node.graph.subscribe(DiagnosticArray, "/diagnostics")

    def counted():
        now_ns = time.time_ns()
        node.graph.wait(lambda: diagnostics and stamp_ns(diagnostics[-1].header.stamp) > now_ns)
        values = {pair.key: pair.value for pair in diagnostics[-1].status[0].values}
        return int(values["dropped"]) + int(values["lost"])

    before = counted()
    count = min(int(5 * rate), CYCLES)
    fixes = node.play(rate, count)["fix"]
    rate = count / node.sending_s
    node.play(LATENCY_RATE, 1)  # DDS sees a loss only when a later message comes
    median, worst = 1e3 * statistics.median(fixes), 1e3 * max(fixes)
    return Overload(rate, count, len(fixes), counted() - before, median, worst)


def measure(seconds):
    """Takes about 45 times `seconds`, the length of one trial."""
    scenario = load_scenario("warehouse", duration=CYCLES / 20, radio={"rate": 20})
    recording = record(scenario)
    with Graph() as graph:
        graph.environment.update(ROS_PYTHON_CHECK_FIELDS="0")
        site = ("--ros-args", "--params-file", write_site(scenario, graph.folder))
        node = Subject(graph, "node", recording, "-m", "cftwlas_ros.running", "localizer", *site)
        graph.wait(lambda: "anchors, positions" in node.process.log, "the node")
        relay_file = Path(__file__).with_name("node_relay.py")
        relay = Subject(graph, "relay", recording, relay_file, "--ros-args")
        light = light_load([node, relay], seconds)
        rates = [subject.lossless_rate(seconds) for subject in (node, relay)]
        overloaded = overload(node, OVERLOAD * rates[0])
        sides = [
            Side(rate, *figures, memory_mb(subject.process.popen.pid))
            for subject, rate, figures in zip((node, relay), rates, light)
        ]
    return Result(*sides, overloaded)


def report(scale):
    result = measure(1.5 * scale)
    labels = (
        "cycles a second, without loss",
        "median latency of `pose`, ms",
        "median latency of `fix`, ms",
        f"CPU for a cycle at {LATENCY_RATE:.0f} Hz, µs",
        "memory, MB",
    )
    rows = [[*row, row[1] / row[2]] for row in zip(labels, result.node, result.relay)]
    yield table(["", "node", "relay", "ratio"], rows)
    over = result.overload
    yield (
        f"Overloaded with {over.rate:.0f} cycles a second, the node answered {over.answered} of "
        f"{over.sent} and counted {over.counted} as dropped or lost. The median latency was "
        f"{over.median_latency_ms:.0f} ms, and the worst {over.worst_latency_ms:.0f} ms."
    )
