"""Parameters, topics and a thread around the library's connection to a radio."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from cftwlas.errors import InputError
from cftwlas.radios.health import Health, Herald, Level
from cftwlas.records import Exchange, Range
from cftwlas.sources import DEFAULTS, OPTIONS, live_source
from cftwlas_ros.conversions import ros_message
from cftwlas_ros.diagnostics import name_of, status
from cftwlas_ros.msg import AnchorRangeArray, TwoWayToaArray
from cftwlas_ros.parameters import declare, path_parameter

_DEPTH = 100
_DIAGNOSTICS_S = 1.0
_LEVELS = {
    Level.OK: DiagnosticStatus.OK,
    Level.WARN: DiagnosticStatus.WARN,
    Level.ERROR: DiagnosticStatus.ERROR,
}


class DriverNode(Node):  # type: ignore[misc]
    """Reads in a thread that waits on the port, so that no timer's period is in its stamps."""

    def __init__(self) -> None:
        super().__init__("driver")
        values = declare(self, {name: (DEFAULTS[name], spec) for name, spec in OPTIONS.items()})
        if not values["port"]:
            raise InputError("no port; set it to the radio's, such as port:=/dev/ttyACM0")
        if values["anchors"]:
            values["anchors"] = str(path_parameter("anchors", values["anchors"]))
        clock = self.get_clock()
        self._connection = live_source(values, clock_ns=lambda: int(clock.now().nanoseconds))
        self._outputs = {
            Exchange: self.create_publisher(TwoWayToaArray, "toa_array", _DEPTH),
            Range: self.create_publisher(AnchorRangeArray, "range_array", _DEPTH),
        }
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._herald = Herald()

        self._stop = threading.Event()
        self._thread = ThreadPoolExecutor(1)
        self._reading = self._thread.submit(self._read)
        self.create_timer(_DIAGNOSTICS_S, self._raise_what_ended_reading)

    def destroy_node(self) -> None:
        self._stop.set()
        self._thread.shutdown()
        self._connection.close()
        super().destroy_node()

    def _raise_what_ended_reading(self) -> None:
        if self._reading.done():
            self._reading.result()

    def _read(self) -> None:
        reported_s, reported_cycles = time.monotonic() - _DIAGNOSTICS_S, 0
        while not self._stop.is_set():
            for cycle in self._connection.poll():
                self._outputs[type(cycle[0])].publish(ros_message(cycle))
            if (elapsed_s := time.monotonic() - reported_s) >= _DIAGNOSTICS_S:
                health, cycles = self._connection.health(), self._connection.tally()["cycles"]
                self._log(health)
                self._report(health, (cycles - reported_cycles) / elapsed_s)
                reported_s, reported_cycles = reported_s + elapsed_s, cycles

    def _log(self, health: Health) -> None:
        if self._herald.is_news(health, time.monotonic()):
            if health.level is Level.OK:
                self.get_logger().info(health.text)
            elif health.level is Level.WARN:
                self.get_logger().warning(health.text)
            else:
                self.get_logger().error(health.text)

    def _report(self, health: Health, rate_hz: float) -> None:
        connection, receiver = self._connection, self._connection.receiver
        values = {
            "format": receiver.format.name,
            "baud": connection.baud or 0,
            "connections": connection.connections,
            "subscribers": sum(out.get_subscription_count() for out in self._outputs.values()),
            "rate_hz": f"{rate_hz:.1f}",
            **connection.tally(),
        }
        name, level = f"{name_of(self)}: radio", _LEVELS[health.level]
        message = DiagnosticArray(
            status=[status(name, connection.port, level, health.text, values)]
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
