"""The queue between DDS and the pipeline, which bounds latency and counts what that costs."""

from collections import deque
from collections.abc import Callable
from time import monotonic_ns
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from cftwlas.records import NS_PER_S, Message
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

    Messages are taken unparsed, so that dropping one costs next to nothing, and past the
    executor, of which one turn costs more than solving a cycle.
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
        self._pointers: set[int] = set()
        self._queue: deque[tuple[int, Reader, bytes, int]] = deque()
        self._overloaded_until = 0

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
        self._pointers.add(subscription.handle.pointer)

    def serve(self, timeout_s: float) -> bool:
        """Waits for anything of the node's, and handles input. Says if the executor is due."""
        received = self.received
        if not self._queue and not self._pointers.issuperset(_wait(self._node, timeout_s)):
            return True  # /clock or a heading, which the input that came with it may need
        self.work()
        return self.busy or self.received == received

    def work(self) -> None:
        """Handles what has come, for one slice of time at most."""
        start = monotonic_ns()
        if not self._queue:
            self._take()
        while self._queue:
            now = monotonic_ns()
            if now - start > _SLICE_NS:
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


def _wait(node: Node, timeout_s: float) -> list[int]:
    """Returns the ready subscriptions, as rclpy's wait_for_message finds them.

    QoS events are left to the executor's turn at the next timer.
    """
    subscriptions, timers, services = [*node.subscriptions], [*node.timers], [*node.services]
    wait_set = rclpy_implementation.WaitSet(
        len(subscriptions), 0, len(timers), 0, len(services), 0, node.context.handle
    )
    wait_set.clear_entities()
    for subscription in subscriptions:
        wait_set.add_subscription(subscription.handle)
    for timer in timers:
        wait_set.add_timer(timer.handle)
    for service in services:
        wait_set.add_service(service.handle)
    wait_set.wait(round(timeout_s * NS_PER_S))
    return list(wait_set.get_ready_entities("subscription"))
