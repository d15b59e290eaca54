"""What the localizer says about itself: /diagnostics, markers, scenes and throttled warnings."""

import json
from collections.abc import Callable, Iterator, Sequence
from time import monotonic, monotonic_ns

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Anchor
from cftwlas.results import AnchorHealth, Notice, TagHealth
from cftwlas.settings import Settings
from cftwlas.view.scene import places_of, scene_of
from cftwlas_ros import diagnostics, markers
from cftwlas_ros.clocks import Clocks
from cftwlas_ros.conversions import set_stamp
from cftwlas_ros.intake import Intake
from cftwlas_ros.outputs import Outputs, create_publisher
from cftwlas_ros.workers import Crew, Share

_REPEAT_S = 60.0  # between two warnings of one kind in the log
_HOLD_S = 5.0  # for which something that happened once stays in the diagnostics
_NO_INPUT_S = 3.0
_GRACE_S = 5.0  # for a driver or a tag to be heard, before the log misses it
_NAMED_TAGS = 5

# Pictures of a large fleet are slow to make. They come less often, and take this share of the time.
_PICTURE_SHARE = 0.1


class Reporter:
    def __init__(
        self,
        node: Node,
        settings: Settings,
        anchors: Sequence[Anchor],
        clocks: Clocks,
        pipeline: Localizer,
        intake: Intake,
        outputs: Outputs,
        share: Share,
        robot_problems: Callable[[], list[Notice]],
    ) -> None:
        self.unreadable = 0
        self._failures = 0
        self._node, self._clocks, self._robot_problems = node, clocks, robot_problems
        self._pipeline, self._intake, self._outputs = pipeline, intake, outputs
        self._diagnostics = create_publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._markers = create_publisher(node, MarkerArray, "markers", 10)
        self._scene = create_publisher(node, String, "scene", 1)
        self._due_ns = {self._markers: 0, self._scene: 0}
        self._pause_ns = dict(self._due_ns)
        self._crew, self._lasting = Crew(node, intake, share), list[Notice]()
        self._name = diagnostics.name_of(node)
        self._started = self._last_input = monotonic()
        self._first_input: float | None = None
        self._seen = {"received": 0, "from_radios": 0, "dropped": 0}
        self._said: dict[str, float] = {}
        self._held: dict[str, tuple[float, Notice]] = {}
        self.configure(settings, anchors)

    def configure(self, settings: Settings, anchors: Sequence[Anchor]) -> None:
        self._settings = settings
        self._positions = places_of(anchors, settings)
        self._crew.configure(settings, anchors)

    def warn(self, key: str, text: str) -> None:
        """Puts an event in the diagnostics for a while, and in the log now and then."""
        self._held[key] = (monotonic() + _HOLD_S, Notice(key, text, warning=True))
        self._log(key, text)

    def failed(self, trace: str) -> None:
        self._failures += 1
        self._log("failure", f"internal error; please report it:\n{trace}")
        self.warn("failure", f"internal error: {trace.splitlines()[-1]}")

    def publish_diagnostics(self) -> None:
        solved = self._pipeline.tag_health(self._clocks.silence_ns())
        anchors, tags = self._health()
        self._outputs.review({health.tag for health in tags})
        self._watch_intake()
        self._lasting = [
            *self._input_problems(),
            *self._tag_problems(solved),
            *self._crew.problems(),
        ]
        if self._first_input is not None or monotonic() - self._started > _GRACE_S:
            for problem in self._lasting + self._robot_problems():
                if problem.key not in ("several_tags", "lost"):  # these are logged as they begin
                    self._log(problem.key, problem.text)
        if not self._diagnostics.get_subscription_count():
            return
        message = DiagnosticArray(
            status=[
                diagnostics.node_status(self._name, self._problems(), self._values(tags)),
                *diagnostics.anchor_statuses(self._name, anchors),
                *diagnostics.tag_statuses(self._name, tags),
            ]
        )
        set_stamp(message.header.stamp, self._clocks.ros_ns())
        self._diagnostics.publish(message)

    def publish_pictures(self) -> None:
        """For RViz and for the page, where they listen."""
        for topic, make in (self._markers, self._make_markers), (self._scene, self._make_scene):
            start = monotonic_ns()
            if start >= self._due_ns[topic] and topic.get_subscription_count():
                topic.publish(make())
                self._pause_ns[topic] = int((monotonic_ns() - start) / _PICTURE_SHARE)
                self._due_ns[topic] = start + self._pause_ns[topic]

    def _make_markers(self) -> MarkerArray:
        frame, lifetime_ns = self._settings.frame_id, NS_PER_S + 2 * self._pause_ns[self._markers]
        return markers.marker_array(self._positions, *self._health(), frame, lifetime_ns)

    def _make_scene(self) -> String:
        problems = self._problems()
        scene = scene_of(self._positions, *self._health(), (one.text for one in problems))
        for lost in (one for one in problems if one.key == "lost"):
            for tag in (one for one in scene["tags"] if self._outputs.is_aboard(one["id"])):
                tag |= {"state": "lost", "cause": lost.text}
        return String(data=json.dumps(scene | {"node": self._name}))

    def _problems(self) -> list[Notice]:
        held = [notice for until, notice in self._held.values() if monotonic() < until]
        return [*self._lasting, *self._robot_problems(), *held, *self._pipeline.problems()]

    def _health(self) -> tuple[list[AnchorHealth], list[TagHealth]]:
        """Of the anchors and the tags that are this worker's to report."""
        now_ns, owns = self._clocks.silence_ns(), self._crew.share.owns
        tags = [health for health in self._pipeline.tag_health(now_ns) if owns(health.tag)]
        return self._crew.to_report(self._pipeline.anchor_health(now_ns)), tags

    def _values(self, tags: Sequence[TagHealth]) -> dict[str, object]:
        counts, intake = self._pipeline.counts, self._intake
        return {
            "tag_id": self._outputs.followed or "",
            "tags": len(tags),
            "received": intake.received,
            "foreign": intake.foreign,
            "cycles": counts.cycles,
            "fixes": counts.fixes,
            "closed_form": counts.closed_form,
            "dropped": intake.dropped,
            "lost": intake.lost,
            "malformed": counts.malformed + self.unreadable,
            "unknown_anchor": counts.unknown_anchor,
            "duplicate": counts.duplicate,
            "late": counts.late,
            "over_limit": counts.over_limit,
            "internal_errors": self._failures,
        }

    def _watch_intake(self) -> None:
        now = {name: getattr(self._intake, name) for name in self._seen}
        new = {name: count - self._seen[name] for name, count in now.items()}
        self._seen = now
        if new["from_radios"]:
            self._last_input = monotonic()
            self._first_input = self._first_input or self._last_input
        if new["dropped"]:
            latest = max(new["received"], new["dropped"])  # some came before the last look
            self.warn(
                "overloaded",
                f"overloaded: dropped {new['dropped']} of the latest {latest} messages; "
                "publish arrays, or share the tags among more localizers with workers:=N",
            )

    def _input_problems(self) -> Iterator[Notice]:
        if self._clocks.waiting_for_clock:
            text = "use_sim_time is set, but nothing came on /clock; play a bag with --clock"
            yield Notice("no_clock", text, warning=True)
        silence = monotonic() - self._last_input
        if self._first_input is not None and silence < _NO_INPUT_S:
            return
        topics = self._intake.topics
        if found := [topic for topic in topics if self._node.count_publishers(topic)]:
            cause = f"the publisher of {', '.join(found)} is silent, or has another message type"
        else:
            cause = f"nothing publishes {', '.join(topics)}; check the driver and its namespace"
        yield Notice("no_input", f"no input for {silence:.0f} s: {cause}", warning=True)

    def _tag_problems(self, tags: Sequence[TagHealth]) -> Iterator[Notice]:
        followed, heard = self._outputs.followed, [health.tag for health in tags]
        settings, served = self._settings, self._settings.tags
        if followed is None or not heard or settings.worker or (served and followed not in served):
            return  # in the last cases, another localizer of the fleet has that tag
        if self._outputs.ambiguity and self._outputs.is_followed:
            yield Notice("several_tags", self._outputs.ambiguity, warning=True)
        if followed not in heard and monotonic() - (self._first_input or monotonic()) > _GRACE_S:
            names = ", ".join(f"'{tag}'" for tag in heard[:_NAMED_TAGS])
            text = f"no pose: it follows tag '{followed}', which is not heard; these are: {names}"
            yield Notice("tag_missing", text, warning=True)

    def _log(self, key: str, text: str) -> None:
        if key not in self._said or monotonic() - self._said[key] > _REPEAT_S:
            self._said[key] = monotonic()
            self._node.get_logger().warning(text)
