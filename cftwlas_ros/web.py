"""The live page's node. A process of its own, so that no browser costs a localizer a cycle."""

import json
from contextlib import ExitStack, closing
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from cftwlas.settings import Spec
from cftwlas.view import LISTEN
from cftwlas.view.board import Board
from cftwlas.view.floor import read_floor
from cftwlas.view.scene import PERIOD_S
from cftwlas.view.server import Server
from cftwlas.view.tape import Tape
from cftwlas_ros.parameters import declare, path_parameter

PARAMETERS = {
    "listen": (LISTEN, Spec("text", "ADDRESS:PORT of the page; 0.0.0.0 opens it to the network.")),
    "map": ("", Spec("text", "A Nav2 map.yaml to draw the site on.")),
}
_DEPTH = 64  # a scene of every worker
_RADIO_S = 3.0  # for which a driver's word holds


class WebNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("web")
        values = declare(self, PARAMETERS)
        floor = read_floor(str(path_parameter("map", values["map"]))) if values["map"] else None
        self._open, namespace = ExitStack(), self.get_namespace()
        self._tape = self._open.enter_context(closing(Tape(live=True)))
        server = Server(values["listen"], self._tape, namespace, floor)
        self._open.enter_context(server.running())
        self._waiting = f"no data yet: is a localizer running in the namespace {namespace}?"
        self._board = Board(self._waiting)
        self._radios: dict[str, tuple[float, str]] = {}
        self.create_subscription(String, "scene", self._post, _DEPTH)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._note, _DEPTH, raw=True)
        self.create_timer(PERIOD_S, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.get_logger().info(f"the page is at {server.url}")
        if server.warning:
            self.get_logger().warning(server.warning)

    def destroy_node(self) -> None:
        self._open.close()
        super().destroy_node()

    def _post(self, message: Any) -> None:
        try:
            scene = json.loads(message.data)
            self._board.post(self._tape.due, scene, scene["node"])
        except Exception as error:
            self._refuse(error)

    def _note(self, data: bytes) -> None:
        """Takes the drivers' trouble. A fleet's statuses are many, and are left unparsed."""
        statuses = deserialize_message(data, DiagnosticArray).status if b": radio\0" in data else []
        for status in statuses:
            namespace = "/" + status.name.rpartition(".")[0].replace(".", "/")
            ours = namespace == self.get_namespace() and status.name.endswith(": radio")
            if ours and status.level != DiagnosticStatus.OK:
                self._radios[status.name] = self._tape.due + _RADIO_S, status.message

    def _tick(self) -> None:
        now = self._tape.due
        self._radios = {name: one for name, one in self._radios.items() if one[0] > now}
        try:
            board = self._board.at(now)
            board["problems"][:0] = [text for _, text in self._radios.values()]
            self._tape.add(board)
        except Exception as error:
            self._refuse(error)

    def _refuse(self, error: Exception) -> None:
        self._board = Board(self._waiting)
        text = f"something on the topic 'scene' is not a localizer's: {error!r}"
        self.get_logger().warning(text, throttle_duration_sec=60)
