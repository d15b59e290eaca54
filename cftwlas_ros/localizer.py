"""The localizer node: topics in, through the pipeline, topics out."""

import traceback
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import Range
from std_srvs.srv import Trigger

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.antennas import read_antennas
from cftwlas.files.heights import read_heights
from cftwlas.localizer import Localizer, collect_garbage_seldom
from cftwlas.records import Anchor, Vector
from cftwlas.results import Fix, Notice
from cftwlas.robot.lever_arms import LeverArms
from cftwlas.settings import Settings
from cftwlas.view.scene import PERIOD_S
from cftwlas_ros import msg, wire
from cftwlas_ros.clocks import Clocks
from cftwlas_ros.intake import Intake, Reader, Taker
from cftwlas_ros.lifecycle import ManagedNode
from cftwlas_ros.outputs import Outputs
from cftwlas_ros.parameters import declare_settings, path_parameter
from cftwlas_ros.reporting import Reporter
from cftwlas_ros.robot import Robot
from cftwlas_ros.wire_one_way import read_difference_array, read_reception_array
from cftwlas_ros.workers import Share, own_settings

_SILENCE_CHECK_S = 0.05
_REVIEW_S = 1.0
_DIAGNOSTICS_S = 1.0

_UNNAMED_TAG = "0"  # of sensor_msgs/Range, where no setting names one


class LocalizerNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("localizer")
        collect_garbage_seldom()
        settings = declare_settings(self, self._configure)
        self._anchors = anchors = _read_anchors(settings)
        antennas = _read_antennas(settings)
        self._share = share = Share(settings, antennas, lambda: self._outputs.followed)
        self._settings = settings = own_settings(settings)
        antennas = antennas if settings.antennas else {}
        self._time = Clocks(self)
        self._arms = LeverArms(settings, antennas)
        self._pipeline = Localizer(anchors, settings, self._say, antennas, _read_heights(settings))
        self._pipeline.serves = share.solves
        self._outputs = Outputs(self, settings, self._arms, self._pipeline.base, share.owns)
        self._robot = Robot(self, settings, self._time, self._pipeline, self._arms, self._say)
        self._intake = Intake(self, self._handle, self._time.ros_ns)
        self._reporter = Reporter(
            self, settings, anchors, self._time, self._pipeline, self._intake, self._outputs, share,
            self._problems,
        )  # fmt: skip
        self.get_logger().info(f"{len(anchors)} anchors, positions in '{settings.frame_id}'")

        # On the steady clock, so that the node still speaks when simulated time stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        for period, work in (
            (_SILENCE_CHECK_S, self._advance),
            (_REVIEW_S, self._robot.review),
            (PERIOD_S, self._reporter.publish_pictures),
            (_DIAGNOSTICS_S, self._reporter.publish_diagnostics),
        ):
            self.create_timer(period, partial(self._guarded, work), clock=steady)
        self.create_service(Trigger, "reload_anchors", self._reload)
        self.switch(False)
        self.start(by_itself=settings.autostart or settings.worker > 0)
        self._subscribe()  # last, so that a matched subscription means a node that is ready

    def switch(self, active: bool) -> None:
        """While it is not active it gives out no position, but keeps track of them."""
        self._outputs.active = active
        self._bar()

    def destroy_node(self) -> None:
        self._robot.save()
        super().destroy_node()

    def serve_input(self, timeout_s: float) -> bool:
        return self._intake.serve(timeout_s)

    def _subscribe(self) -> None:
        # First, so that in a backlog the wheels are taken before the ranges that need them.
        self._robot.subscribe(self._intake, self._reporter.warn)
        tag = self._settings.tag_id or next(iter(self._settings.tags), _UNNAMED_TAG)
        self._intake.subscribe(Range, "range", partial(wire.read_range, tag=tag))
        for kind, topic, read in (
            (msg.TwoWayToa, "toa", wire.read_toa),
            (msg.TwoWayToaArray, "toa_array", wire.read_toa_array),
            (msg.AnchorRangeArray, "range_array", wire.read_range_array),
            (msg.ReceptionArray, "reception_array", read_reception_array),
            (msg.RangeDifferenceArray, "difference_array", read_difference_array),
        ):
            wants = None if self._share.is_whole else partial(self._share.wants, kind)
            self._intake.subscribe(kind, topic, read, wants=wants)

    def _handle(self, read: Reader, take: Taker | None, data: bytes, arrival_ns: int) -> None:
        try:
            message = read(data, arrival_ns)
        except wire.UNREADABLE:
            self._reporter.unreadable += 1
            return
        try:
            if take:
                take(message, arrival_ns)
            else:
                self._publish(self._pipeline.add(message, self._time.silence_ns()), arrival_ns)
        except Exception:
            self._reporter.failed(traceback.format_exc())

    def _guarded(self, work: Callable[[], None]) -> None:
        """A defect of ours costs one message or one tick, and not the robot its position."""
        try:
            work()
        except Exception:
            self._reporter.failed(traceback.format_exc())

    def _publish(self, fixes: Iterable[Fix], clock_ns: int) -> None:
        for fix in fixes:
            self._outputs.publish(fix)
            self._bar()
            if self._outputs.is_aboard(fix.tag):
                self._robot.heard(fix, clock_ns)

    def _bar(self) -> None:
        self._robot.bar(self._outputs.ambiguity if self._outputs.active else "it is not active")

    def _advance(self) -> None:
        # Answers that wait in a queue are not silence.
        self._intake.work()
        if not self._intake.busy:
            self._publish(self._pipeline.advance(self._time.silence_ns()), self._time.ros_ns())
            self._outputs.hear(self._share.heard)  # other workers' tags too
            self._bar()
            self._robot.update()

    def _problems(self) -> list[Notice]:
        return self._arms.problems() + self._robot.problems()

    def _reload(self, _: Any, response: Any) -> Any:
        try:
            anchors = _read_anchors(self._settings)
        except InputError as error:
            response.success, response.message = False, f"the anchors stay as they were: {error}"
        else:
            response.success, response.message = True, f"{len(anchors)} anchors, unchanged"
            if anchors != self._anchors:  # or the track would start afresh for nothing
                self._anchors, response.message = anchors, f"{len(anchors)} anchors, reloaded"
                self._pipeline.configure(self._settings, anchors)
                self._reporter.configure(self._settings, anchors)
                self._robot.update(at_once=True)
        self._say(Notice("reload", response.message, warning=not response.success))
        return response

    def _configure(self, settings: Settings) -> None:
        settings = own_settings(settings)
        self._arms.configure(settings)  # first, as the only one that may refuse
        self._pipeline.configure(settings)
        self._reporter.configure(settings, self._anchors)
        self._settings = self._robot.navigator.odometer.settings = settings

    def _say(self, notice: Notice) -> None:
        # Two calls, since rclpy ties each line of source to one severity.
        if notice.warning:
            self.get_logger().warning(notice.text)
        else:
            self.get_logger().info(notice.text)


def _read_anchors(settings: Settings) -> list[Anchor]:
    if not settings.anchors:
        raise InputError(
            "the parameter 'anchors' is not set; give the anchor file with --ros-args -p "
            "anchors:=FILE, or in a parameter file under '/**:' or this node's full name"
        )
    return read_anchors(path_parameter("anchors", settings.anchors))


def _read_heights(settings: Settings) -> dict[str, float]:
    return read_heights(path_parameter("heights", settings.heights)) if settings.heights else {}


def _read_antennas(settings: Settings) -> dict[str, Vector]:
    return read_antennas(path_parameter("antennas", settings.antennas)) if settings.antennas else {}
