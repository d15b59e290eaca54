"""The queue between DDS and the pipeline, which bounds latency and counts what that costs."""

from collections import deque
from collections.abc import Callable
from time import monotonic_ns
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from cftwlas.records import Message
from cftwlas_ros.events import SubscriptionEventCallbacks, UnsupportedEventTypeError

Reader = Callable[[bytes, int], Message]

# Best effort is the one choice that hears every publisher. The depth only has to cover the time
# between two looks at DDS, whose own overflow nobody could count.
_DEPTH = 4000
_QOS = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)

# A burst may wait this long. Once the limit is passed the node is overloaded, and until it has
# kept up for a while it prefers fresh fixes to many.
_BURST_WAIT_NS = 500_000_000
_OVERLOADED_WAIT_NS = 50_000_000
_RECOVERY_NS = 1_000_000_000

# How long a backlog may keep timers and services waiting.
_SLICE_NS = 20_000_000


class Intake:
    """Hands each message to `handle`, with its reader and its ROS time of arrival.

    Messages are taken unparsed and many at a time. The executor would cost more for each than
    solving it does, and one that is dropped costs next to nothing.
    """

    def __init__(
        self, node: Node, handle: Callable[[Reader, bytes, int], None], now_ns: Callable[[], int]
    ) -> None:
        self.received = 0
        self.dropped = 0  # by this queue, for waiting too long
        self.lost = 0  # on the way here, where the middleware can tell
        self._node = node
        self._handle = handle
        self._now_ns = now_ns
        self._inputs: list[tuple[Any, Reader]] = []
        self._queue: deque[tuple[int, Reader, bytes, int]] = deque()
        self._overloaded_until = 0
        self._resume = node.create_guard_condition(self.work)

    @property
    def topics(self) -> list[str]:
        return [subscription.topic_name for subscription, _ in self._inputs]

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def subscribe(self, kind: Any, topic: str, read: Reader) -> None:
        def arrived(data: bytes) -> None:
            self._add(read, data)
            self.work()

        def create(**callbacks: Any) -> Any:
            events = SubscriptionEventCallbacks(use_default_callbacks=False, **callbacks)
            return self._node.create_subscription(
                kind, topic, arrived, _QOS, raw=True, event_callbacks=events
            )

        try:
            subscription = create(message_lost=self._count_lost)
        except UnsupportedEventTypeError:
            subscription = create()
        self._inputs.append((subscription, read))

    def work(self) -> None:
        """Handles what has come, for one slice of time at most."""
        start = monotonic_ns()
        if not self._queue:
            self._take()
        while self._queue:
            now = monotonic_ns()
            if now - start > _SLICE_NS:
                self._resume.trigger()
                return
            limit = _OVERLOADED_WAIT_NS if now < self._overloaded_until else _BURST_WAIT_NS
            if now - self._queue[0][0] > limit:
                # All at once: a gap spoils two cycles of single answers, thinning would spoil all.
                self.dropped += len(self._queue)
                self._queue.clear()
                self._overloaded_until = now + _RECOVERY_NS
            else:
                self._handle(*self._queue.popleft()[1:])
            self._take()

    def _add(self, read: Reader, data: bytes) -> None:
        self.received += 1
        self._queue.append((monotonic_ns(), read, data, self._now_ns()))

    def _take(self) -> None:
        for subscription, read in self._inputs:
            with subscription.handle:
                for _ in range(_DEPTH):
                    taken = subscription.handle.take_message(subscription.msg_type, True)
                    if taken is None:
                        break
                    self._add(read, taken[0])

    def _count_lost(self, event: Any) -> None:
        self.lost += event.total_count_change
