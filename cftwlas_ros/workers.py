"""Localizers that share a fleet: which tags are whose, and what the workers know of each other.

None is in charge. Each works out the same shares, hears every tag's id, and so can name the tags
of one that has died. Worker 0 has the robot, and the topics that follow one tag.
"""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from time import monotonic
from typing import NamedTuple

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from cftwlas.errors import InputError, listed
from cftwlas.records import MAX_ID_LENGTH, MAX_TAGS, Anchor
from cftwlas.results import AnchorHealth, Notice
from cftwlas.settings import SPECS, Settings
from cftwlas_ros.intake import Intake
from cftwlas_ros.outputs import create_publisher
from cftwlas_ros.wire import UNREADABLE
from cftwlas_ros.wire_tags import tags_in

_BEAT_S, _DEAD_S = 0.5, 1.6
_STARTING_S = 15.0  # for the others to start and to be found, on a small board
_LATELY_S = 30.0  # for which a tag is remembered; at most twice this
_MOST_IDS = 64 * MAX_TAGS
_UNHEARD = ("never_heard", "out_of_range")


@lru_cache(_MOST_IDS)
def worker_of(tag: str, workers: int) -> int:
    """The same in every process and release, which Python's own hash is not."""
    return int.from_bytes(hashlib.sha256(tag.encode()).digest()[:8], "big") % workers


def own_settings(settings: Settings) -> Settings:
    """Those that this worker runs on: only the first has the robot."""
    if settings.worker >= settings.workers:
        raise InputError(f"worker counts from 0, so it must be under workers ({settings.workers})")
    if not settings.worker:
        return settings
    return replace(settings, fuse_odometry=False, tf_broadcast=False, antennas="", second_tag_id="")


class Share:
    """The tags of one worker."""

    def __init__(
        self, settings: Settings, antennas: Iterable[str], followed: Callable[[], str | None]
    ) -> None:
        self.anchors: set[str] = set()
        self.worker, self.workers = settings.worker, settings.workers
        self._listed = frozenset(settings.tags)
        self._robot = {*settings.offsets(), *antennas} - {""}
        self._follows_first = not (settings.worker or settings.tag_id or settings.antennas)
        self._followed = followed
        self._heard: list[set[str]] = [set(), set()]  # lately, and before that

    @property
    def is_whole(self) -> bool:
        return self.workers == 1 and not self._listed

    def owner(self, tag: str) -> int:
        return 0 if tag in self._robot else worker_of(tag, self.workers)

    def owns(self, tag: str) -> bool:
        return self.owner(tag) == self.worker

    def solves(self, tag: str) -> bool:
        """Its own, and for `pose` alone the first tag heard, whoever's that is."""
        return self.owns(tag) or (self._follows_first and self._followed() in (None, tag))

    def wants(self, kind: type, data: bytes) -> bool:
        """Every worker needs the anchors' packets to each other, and counts what is malformed."""
        try:
            tags = tags_in(data, kind, self.anchors)
        except UNREADABLE:
            return True
        wanted = not tags
        for tag in tags:
            if tag in self.anchors or len(tag) > MAX_ID_LENGTH:
                wanted = True
            elif not self._listed or tag in self._listed:
                wanted = wanted or self.solves(tag)
                if len(self._heard[0]) < _MOST_IDS:
                    self._heard[0].add(tag)
        return wanted

    @property
    def heard(self) -> set[str]:
        return self._heard[0] | self._heard[1]

    def tags_of(self, worker: int) -> list[str]:
        return sorted(tag for tag in self.heard if self.owner(tag) == worker)

    def age(self) -> None:
        self._heard = [set(), self._heard[0]]


class _Beat(NamedTuple):
    process: str
    worker: int
    site: str  # a digest of what all must agree on
    anchors: list[str]  # that it hears


class Crew:
    """The workers' heartbeats, on the topic `workers`. One alone sends none."""

    def __init__(self, node: Node, intake: Intake, share: Share) -> None:
        self.share = share
        self._own = _Beat(uuid.uuid4().hex, share.worker, "", [])
        self._others: dict[int, tuple[float, _Beat]] = {}
        self._started = monotonic()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        if share.workers > 1:
            self._topic = create_publisher(node, String, "workers", 1)
            # Urgent, or an overloaded worker would take all the others for dead.
            intake.subscribe(String, "workers", _text_of, self._hear, urgent=True)
            node.create_timer(_BEAT_S, self._beat, clock=steady)
            node.create_timer(_LATELY_S, share.age, clock=steady)

    def configure(self, settings: Settings, anchors: Sequence[Anchor]) -> None:
        self.share.anchors = {anchor.id for anchor in anchors}
        names = ["workers", "tags", "tag_id", "frame_id", *(n for n in SPECS if SPECS[n].live)]
        site = repr([sorted(anchors), *(getattr(settings, name) for name in names)])
        self._own = self._own._replace(site=hashlib.sha256(site.encode()).hexdigest()[:16])

    def to_report(self, anchors: Sequence[AnchorHealth]) -> list[AnchorHealth]:
        """An anchor that only other workers' tags are near is left to those workers."""
        heard = [one.anchor for one in anchors if one.state not in _UNHEARD]
        self._own = self._own._replace(anchors=heard)
        theirs = {name for beat in self._alive().values() for name in beat.anchors}
        return [one for one in anchors if one.state not in _UNHEARD or one.anchor not in theirs]

    def problems(self) -> Iterator[Notice]:
        alive, starting = self._alive(), monotonic() - self._started < _STARTING_S
        for worker in range(self.share.workers):
            if worker == self.share.worker:
                text = "runs twice, so its tags are published twice" if worker in alive else ""
            elif worker in alive:
                differs = alive[worker].site != self._own.site
                text = f"differs from worker_{self.share.worker} in anchors or settings" * differs
            elif starting and worker not in self._others:
                continue
            else:
                tags = listed(self.share.tags_of(worker), MAX_TAGS) or "none"
                text = f"is not running, so its tags pause until it is started: {tags}"
            if text:
                yield Notice(f"worker_{worker}", f"worker_{worker} {text}", warning=True)

    def _alive(self) -> dict[int, _Beat]:
        since = monotonic() - _DEAD_S
        return {worker: beat for worker, (at, beat) in self._others.items() if at > since}

    def _beat(self) -> None:
        self._topic.publish(String(data=json.dumps(self._own)))

    def _hear(self, text: str, arrival_ns: int) -> None:
        with suppress(ValueError, TypeError, RecursionError):  # not one of ours
            process, worker, site, anchors = json.loads(text)
            if process != self._own.process and worker in range(self.share.workers):
                self._others[worker] = (
                    monotonic(),
                    _Beat(process, worker, site, [*map(str, anchors)]),
                )


def _text_of(data: bytes, arrival_ns: int) -> str:
    return str(deserialize_message(data, String).data)
