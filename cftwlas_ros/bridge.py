"""Subscribes to topics of any type, and hands their messages to the library's `Translator`."""

import importlib
import time
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.clues import Clues
from cftwlas.files.foreign.live import Translator
from cftwlas.files.foreign.records import may_hold_ranges
from cftwlas.frontend.cycles import Cycle
from cftwlas.settings import Settings, Spec
from cftwlas_ros.conversions import ros_message
from cftwlas_ros.library_log import forward_library_log
from cftwlas_ros.msg import AnchorRangeArray
from cftwlas_ros.parameters import Parameters, declare, of_settings, path_parameter

_SETTINGS = ("anchors", "tag_id", "cycle_timeout")
PARAMETERS: Parameters = {
    "topic": ("", Spec("text", "The topic with ranges; * stands for any part of its name.")),
    "columns": ("", Spec("text", "Which field is which, where that cannot be guessed.")),
    **of_settings(*_SETTINGS),
}
_DEPTH = 1000
_QOS = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)  # hears every publisher
_SEARCH_S = 0.25
_TICK_S = 0.02
_PATIENCE_S = 5.0  # before it is said that no topic has come


class BridgeNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("bridge")
        values = declare(self, PARAMETERS)
        if not values["topic"]:
            raise InputError("no topic; set it to your driver's, such as topic:=/uwb/ranges")
        forward_library_log(self)
        self._pattern = values["topic"]
        if not self._pattern.startswith(("/", "*")):
            self._pattern = f"{self.get_namespace().rstrip('/')}/{self._pattern}"
        path = values["anchors"] and path_parameter("anchors", values["anchors"])
        settings = Settings(**{name: values[name] for name in _SETTINGS})
        clues = Clues.of(read_anchors(path) if path else (), values["columns"], settings)
        self._translator = Translator(self._pattern, clues)
        self._output = self.create_publisher(AnchorRangeArray, "range_array", _DEPTH)
        self._topics: set[str] = set()
        self._started_s = time.monotonic()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_SEARCH_S, self._search, clock=steady)
        self.create_timer(_TICK_S, self._tick, clock=steady)

    def _search(self) -> None:
        """A topic's type is known only once it has a publisher."""
        for topic, kinds in self.get_topic_names_and_types():
            if topic not in self._topics and fnmatchcase(topic, self._pattern):
                for kind in filter(may_hold_ranges, kinds[:1]):
                    self._topics.add(topic)
                    self._subscribe(topic, kind)
        if not self._topics and time.monotonic() - self._started_s > _PATIENCE_S:
            self.get_logger().warning(f"no topic {self._pattern} with ranges yet", once=True)

    def _subscribe(self, topic: str, kind: str) -> None:
        module, _, name = kind.replace("/", ".").rpartition(".")
        try:
            message_class = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError):
            self.get_logger().error(f"{topic}: {kind} is not installed; source its workspace")
            return
        arrived = partial(self._arrived, topic, message_class)
        self.create_subscription(message_class, topic, lambda data: arrived(data), _QOS, raw=True)
        self._translator.listen()

    def _arrived(self, topic: str, message_class: Any, data: bytes) -> None:
        arrival_ns = int(self.get_clock().now().nanoseconds)
        try:
            message = deserialize_message(data, message_class)
        except Exception:  # such as a string that is not UTF-8, which would end the executor
            self.get_logger().warning(f"{topic}: dropped a damaged message", once=True)
            return
        self._publish(self._translator.add(topic, message, arrival_ns, time.monotonic_ns()))

    def _tick(self) -> None:
        self._publish(self._translator.advance(time.monotonic_ns()))

    def _publish(self, cycles: list[Cycle]) -> None:
        for cycle in cycles:
            answers = [answer._replace(cycle=cycle.number) for answer in cycle.answers]
            self._output.publish(ros_message(answers))
