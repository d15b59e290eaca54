"""The localizer node: topics in, through the pipeline, topics out."""

import traceback
from collections.abc import Callable, Iterable
from functools import partial

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Range

from cftwlas import backend
from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.localizer import Localizer
from cftwlas.mount import Mount
from cftwlas.records import Anchor
from cftwlas.results import Fix, Notice
from cftwlas.settings import Settings
from cftwlas_ros import msg, wire
from cftwlas_ros.clocks import Clocks
from cftwlas_ros.conversions import stamp_ns
from cftwlas_ros.events import SubscriptionEventCallbacks
from cftwlas_ros.intake import Intake, Reader
from cftwlas_ros.outputs import Outputs
from cftwlas_ros.parameters import declare_settings, path_parameter
from cftwlas_ros.reporting import Reporter

_SILENCE_CHECK_S = 0.05
_MARKERS_S = 0.2
_DIAGNOSTICS_S = 1.0

_UNNAMED_TAG = "0"  # of sensor_msgs/Range, where no setting names one


class LocalizerNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("localizer")
        self._settings = settings = declare_settings(self, self._configure)
        anchors = _read_anchors(settings)
        self._time = Clocks(self)
        self._mount = Mount(settings)
        self._pipeline = Localizer(anchors, settings, self._say)
        self._outputs = Outputs(self, settings, self._mount)
        self._intake = Intake(self, self._handle, self._time.ros_ns)
        self._reporter = Reporter(
            self, settings, anchors, self._time, self._pipeline, self._intake, self._outputs
        )
        self.get_logger().info(f"{len(anchors)} anchors, positions in '{settings.frame_id}'")
        backend.start(self._say_backend)
        self._say_backend(backend.describe())

        # On the steady clock, so that the node still speaks when simulated time stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        for period, work in (
            (_SILENCE_CHECK_S, self._advance),
            (_MARKERS_S, self._reporter.publish_markers),
            (_DIAGNOSTICS_S, self._report),
        ):
            self.create_timer(period, partial(self._guarded, work), clock=steady)
        self._subscribe()  # last, so that a matched subscription means a node that is ready

    def serve_input(self, timeout_s: float) -> bool:
        return self._intake.serve(timeout_s)

    def _subscribe(self) -> None:
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        self.create_subscription(
            Odometry, "heading", self._borrow, qos_profile_sensor_data, event_callbacks=quiet
        )
        tag = self._settings.tag_id or next(iter(self._settings.tags), _UNNAMED_TAG)
        self._intake.subscribe(msg.TwoWayToa, "toa", wire.read_toa)
        self._intake.subscribe(msg.TwoWayToaArray, "toa_array", wire.read_toa_array)
        self._intake.subscribe(msg.AnchorRangeArray, "range_array", wire.read_range_array)
        self._intake.subscribe(Range, "range", partial(wire.read_range, tag=tag))

    def _handle(self, read: Reader, data: bytes, arrival_ns: int) -> None:
        try:
            message = read(data, arrival_ns)
        except wire.UNREADABLE:
            self._reporter.unreadable += 1
            return
        try:
            self._publish(self._pipeline.add(message, self._time.silence_ns()))
        except Exception:
            self._reporter.failed(traceback.format_exc())

    def _guarded(self, work: Callable[[], None]) -> None:
        """A defect of ours costs one message or one tick, and not the robot its position."""
        try:
            work()
        except Exception:
            self._reporter.failed(traceback.format_exc())

    def _publish(self, fixes: Iterable[Fix]) -> None:
        for fix in fixes:
            self._outputs.publish(fix)

    def _advance(self) -> None:
        # Answers that wait in a queue are not silence.
        self._intake.work()
        if not self._intake.busy:
            self._publish(self._pipeline.advance(self._time.silence_ns()))

    def _report(self) -> None:
        self._reporter.publish_diagnostics(self._mount.problems())

    def _borrow(self, message: Odometry) -> None:
        frame, wanted = message.header.frame_id, self._settings.frame_id
        time_ns = stamp_ns(message.header.stamp) or self._time.ros_ns()
        if frame.lstrip("/") != wanted.lstrip("/"):
            self._reporter.warn(
                "heading_frame",
                f"the heading is ignored: it is in '{frame}', not in '{wanted}'; remap 'heading' "
                f"to odometry in '{wanted}', such as the map EKF's",
            )
        elif not self._mount.borrowed.add(time_ns, wire.heading_of(message)):
            self._reporter.warn(
                "heading_value", "a heading is ignored: its orientation or variance is not valid"
            )

    def _configure(self, settings: Settings) -> None:
        self._mount.configure(settings)  # first, as the only one that may refuse
        self._pipeline.configure(settings)
        self._reporter.configure(settings)
        self._settings = settings

    def _say(self, notice: Notice) -> None:
        # Two calls, since rclpy ties each line of source to one severity.
        if notice.warning:
            self.get_logger().warning(notice.text)
        else:
            self.get_logger().info(notice.text)

    def _say_backend(self, name: str) -> None:
        self.get_logger().info(f"solver backend: {name}")


def _read_anchors(settings: Settings) -> list[Anchor]:
    if not settings.anchors:
        raise InputError(
            "the parameter 'anchors' is not set; give the anchor file with --ros-args -p "
            "anchors:=FILE, or in a parameter file under '/**:' or this node's full name"
        )
    return read_anchors(path_parameter("anchors", settings.anchors))
