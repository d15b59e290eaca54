"""The queue between DDS and the pipeline, which bounds latency and counts what that costs."""

from collections import deque
from collections.abc import Callable
from time import monotonic_ns
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from cftwlas_ros import shortcut
from cftwlas_ros.events import SubscriptionEventCallbacks, UnsupportedEventTypeError

Reader = Callable[[bytes, int], Any]  # of a message's bytes and its time of arrival
Taker = Callable[[Any, int], None]  # of what was read, and that time
Filter = Callable[[bytes], bool]  # whether a message is this node's

# Best effort is the one choice that hears every publisher. The depth only has to cover the time
# between two looks at DDS, whose own overflow nobody could count.
_DEPTH = 4000
# Through the executor a backlog stays in DDS, where only the depth bounds its age.
_DEPTH_WITHOUT_SHORTCUT = 200

# A burst may wait this long. Once the limit is passed the node is overloaded, and until it has
# kept up for a while it prefers fresh fixes to many.
_BURST_WAIT_NS = 500_000_000
_OVERLOADED_WAIT_NS = 50_000_000
_RECOVERY_NS = 1_000_000_000

# How long a backlog may keep timers and services waiting.
_SLICE_NS = 20_000_000

# Fast DDS reports this many lost messages, the most that it can count, for one out of order.
_OUT_OF_ORDER = 2**31 - 1


class _Input(NamedTuple):
    subscription: Any
    kind: Any
    topic: str
    read: Reader
    take: Taker | None
    wants: Filter | None
    urgent: bool  # handled as it comes, past the queue


class Intake:
    """Hands each message to `handle`, with its reader, its taker and its ROS time of arrival.

    Messages are taken unparsed, so that dropping one costs next to nothing, and by `shortcut`.
    Once that has failed, they come through the executor like any others.
    """

    def __init__(
        self,
        node: Node,
        handle: Callable[[Reader, Taker | None, bytes, int], None],
        now_ns: Callable[[], int],
    ) -> None:
        self.received = 0
        self.foreign = 0  # other workers', which are dropped unread and not counted above
        self.from_radios = 0  # those of both that have no taker of their own
        self.dropped = 0  # by this queue, for waiting too long
        self.lost = 0  # on the way here, where the middleware can tell
        self._node = node
        self._handle = handle
        self._now_ns = now_ns
        self._inputs: list[_Input] = []
        self._direct = True  # the shortcut works
        self._queue: deque[tuple[int, Reader, Taker | None, bytes, int]] = deque()
        self._overloaded_until = 0

    @property
    def topics(self) -> list[str]:
        """Those of the radios."""
        return [entry.subscription.topic_name for entry in self._inputs if not entry.take]

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def subscribe(
        self,
        kind: Any,
        topic: str,
        read: Reader,
        take: Taker | None = None,
        wants: Filter | None = None,
        urgent: bool = False,
    ) -> None:
        depth = _DEPTH if self._direct else _DEPTH_WITHOUT_SHORTCUT
        qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)

        def arrived(data: bytes) -> None:
            self._add(entry, data)
            self.work()

        def create(**callbacks: Any) -> Any:
            events = SubscriptionEventCallbacks(use_default_callbacks=False, **callbacks)
            return self._node.create_subscription(
                kind, topic, arrived, qos, raw=True, event_callbacks=events
            )

        try:
            subscription = create(message_lost=self._count_lost)
        except UnsupportedEventTypeError:
            subscription = create()
        entry = _Input(subscription, kind, topic, read, take, wants, urgent)
        self._inputs.append(entry)

    def serve(self, timeout_s: float) -> bool:
        """Waits for anything of the node's, and handles input. Says if the executor is due."""
        if not self._direct:
            self._node.executor.spin_once(timeout_sec=timeout_s)
            return False
        taken = self.received + self.foreign
        if not self._queue and not self._wait(timeout_s):
            return (
                True  # a timer; or /clock or a heading, which the input that came with it may need
            )
        self.work()
        return self.busy or self.received + self.foreign == taken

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

    def _add(self, entry: _Input, data: bytes) -> None:
        self.from_radios += entry.take is None
        if entry.urgent:
            self._handle(entry.read, entry.take, data, self._now_ns())
        elif entry.wants and not entry.wants(data):
            self.foreign += 1
        else:
            self.received += 1
            self._queue.append((monotonic_ns(), entry.read, entry.take, data, self._now_ns()))

    def _wait(self, timeout_s: float) -> bool:
        """Says if only our subscriptions are ready."""
        try:
            ours = [entry.subscription for entry in self._inputs]
            return shortcut.wait(self._node, ours, timeout_s)
        except Exception as error:
            self._give_up_shortcut(error)
            return False

    def _take(self) -> None:
        try:
            for entry in self._inputs if self._direct else ():
                for data in shortcut.take(entry.subscription, _DEPTH):
                    self._add(entry, data)
        except Exception as error:
            self._give_up_shortcut(error)

    def _give_up_shortcut(self, error: Exception) -> None:
        self._node.get_logger().warning(
            f"this rclpy differs ({error!r}), so input takes the slower way through the executor, "
            "and what an overload drops is not counted"
        )
        self._direct, inputs, self._inputs = False, self._inputs, []
        for subscription, kind, topic, read, take, wants, urgent in inputs:
            self._node.destroy_subscription(subscription)
            self.subscribe(kind, topic, read, take, wants, urgent)

    def _count_lost(self, event: Any) -> None:
        self.lost += really_lost(event.total_count_change)


def really_lost(reported: int) -> int:
    """How many of the messages that the middleware reports as lost are so."""
    return reported % _OUT_OF_ORDER
