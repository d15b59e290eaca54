"""The demo's nodes, as processes, and a node of its own that listens to them."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

HAS_ROS = find_spec("rclpy") is not None
PATIENCE_S = 60.0
_DOMAIN = 101
_DEPTH = 2000


class DemoError(Exception):
    """A node failed."""


@cache
def page_address() -> str:
    """A port that is free now, and that each part of the demo takes in turn."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Nodes:
    def __init__(self, cleanup: ExitStack) -> None:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        # Under a name of its own, so that two demos on one machine do not hear each other.
        self.namespace = f"/demo_{os.getpid()}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._cleanup = cleanup
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        cleanup.callback(context.try_shutdown)
        self.node = rclpy.create_node("demo", namespace=self.namespace, context=context)
        cleanup.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        cleanup.callback(self._executor.shutdown)
        self._executor.add_node(self.node)

    def start(self, name: str, *ros_args: str, **parameters: object) -> None:
        command = [sys.executable, "-m", "cftwlas_ros.running", name, "--ros-args", *ros_args]
        for move in (f"__ns:={self.namespace}", "/clock:=clock", "/diagnostics:=diagnostics"):
            command += "-r", move
        for key, value in parameters.items():
            command += "-p", f"{key}:={value}"
        self.processes[name] = subprocess.Popen(command)
        self._cleanup.callback(_stop, self.processes[name])

    def listen(self, kind: Any, topic: str, take: Callable[[Any], None], qos: Any = _DEPTH) -> None:
        self.node.create_subscription(kind, topic, take, qos)

    def wait(
        self, condition: Callable[[], object], what: str, patience_s: float = PATIENCE_S
    ) -> None:
        deadline = time.monotonic() + patience_s
        while not condition():
            for name, process in self.processes.items():
                if process.poll():
                    raise DemoError(f"the {name} node exited with status {process.returncode}")
            if time.monotonic() > deadline:
                hint = "does a firewall block UDP on loopback?"
                raise DemoError(f"waited {patience_s:g} s for {what}; {hint}")
            self._executor.spin_once(timeout_sec=0.005)


@contextmanager
def nodes(folder: Path) -> Iterator[Nodes]:
    """On loopback, so that no robot nearby hears them, or is heard."""
    os.environ.update(ROS_DOMAIN_ID=str(_DOMAIN), ROS_LOG_DIR=str(folder))
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    else:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ.pop("ROS_STATIC_PEERS", None)
    with ExitStack() as cleanup:
        graph = Nodes(cleanup)
        graph.start("web", listen=page_address())
        yield graph


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
