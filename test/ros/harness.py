"""Runs nodes as processes, in a DDS domain of their own, and talks to them through a real node.

from ros.harness import Graph    # skips the module where there is no ROS

with Graph() as graph:
    node = graph.start("localizer", anchors=path, height=1.0)
    poses = graph.subscribe(PoseWithCovarianceStamped, "pose")
    ranges = graph.publisher(AnchorRangeArray, "range_array")
    ranges.publish(message)
    graph.wait(lambda: poses, "a pose")
    assert node.stop() == 0
"""

import contextlib
import fcntl
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: run it through scripts/env")
pytest.importorskip("cftwlas_ros.msg", reason="needs the built messages: use scripts/env")

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_S = 60.0  # generous, since only a failing test waits this long
DEPTH = 2000
DOMAINS = range(20, 101)  # above 101, the ports of DDS run into Linux's ephemeral ones


def _keep_on_loopback():
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    else:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


@contextlib.contextmanager
def own_domain():
    """A domain id that no other test on this machine holds."""
    for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
        path = Path(tempfile.gettempdir()) / f"cftwlas-domain-{os.getuid()}-{domain}.lock"
        with path.open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise RuntimeError("every DDS domain is taken")


class Process:
    """A process whose stdout and stderr are kept together, in `log`."""

    def __init__(self, command, environment, log_path):
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.popen = subprocess.Popen(
                command, env=environment, cwd=ROOT, stdout=log, stderr=subprocess.STDOUT
            )

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def exit_status(self):
        """Waits for the process to end by itself."""
        return self.popen.wait(TIMEOUT_S)

    def stop(self, number=signal.SIGINT):
        """Presses Ctrl-C, and returns the exit status."""
        self.popen.send_signal(number)
        return self.exit_status()


class Graph:
    """A domain, the processes started in it, and `node`, the test's own node."""

    def __enter__(self):
        _keep_on_loopback()
        self._cleanup = contextlib.ExitStack()
        self.domain = self._cleanup.enter_context(own_domain())
        self.folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_LOG_DIR": str(self.folder),
            "ROS_HOME": str(self.folder),
            "OMP_NUM_THREADS": "1",
            "ROS_PYTHON_CHECK_FIELDS": "1",  # as Humble always does
        }
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each node compiles us anew
        self.processes = []
        context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=context,
            domain_id=self.domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self._cleanup.callback(context.try_shutdown)
        self.node = rclpy.create_node("test", context=context, start_parameter_services=False)
        self._cleanup.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._cleanup.callback(self._executor.shutdown)
        self._executor.add_node(self.node)
        return self

    def __exit__(self, *_):
        with self._cleanup:
            # Asked first, since a killed process leaves its shared memory behind.
            for process in self.processes:
                process.popen.terminate()
            for process in self.processes:
                try:
                    process.popen.wait(5)
                except subprocess.TimeoutExpired:
                    process.popen.kill()
                    process.popen.wait()

    def run(self, *command):
        """Starts any command in this domain."""
        log_path = self.folder / f"process{len(self.processes)}.txt"
        self.processes.append(Process(list(map(str, command)), self.environment, log_path))
        return self.processes[-1]

    def start(self, node, *ros_args, **parameters):
        """Starts one of our nodes. `ros_args` are such as "-r", "__ns:=/uwb"."""
        for name, value in parameters.items():
            ros_args += ("-p", f"{name}:={json.dumps(value, default=str)}")
        return self.run(sys.executable, "-m", "cftwlas_ros.running", node, "--ros-args", *ros_args)

    def subscribe(self, kind, topic, *, reliable=True, wait=True):
        """A list that fills while the graph waits. With `wait`, a publisher has been found."""
        received = []
        subscription = self.node.create_subscription(kind, topic, received.append, _qos(reliable))
        if wait:
            # Humble can only say that the graph knows of one, not that the two are matched.
            count = getattr(subscription, "get_publisher_count", None)
            count = count or (lambda: self.node.count_publishers(subscription.topic_name))
            self.wait(count, f"a publisher of {topic}")
        return received

    def publisher(self, kind, topic, *, reliable=True, subscribers=1):
        """A publisher, once it has found that many subscribers."""
        publisher = self.node.create_publisher(kind, topic, _qos(reliable))
        self.wait(
            lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber of {topic}"
        )
        return publisher

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, f"the service {service}")
        future = client.call_async(request)
        self.wait(future.done, f"an answer from {service}")
        self.node.destroy_client(client)
        return future.result()

    def wait(self, condition, what="the condition", timeout=TIMEOUT_S):
        """Spins until `condition()` is true, and returns it. A node's crash fails at once."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            crashed = any(p.popen.poll() == 1 and "Traceback" in p.log for p in self.processes)
            if crashed or time.monotonic() > deadline:
                logs = "\n".join(process.log[-4000:] for process in self.processes)
                pytest.fail(f"waited in vain for {what}\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)
        return result


def _qos(reliable):
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=DEPTH, reliability=policy)
