"""Waits for messages and takes them past the executor, of which a turn costs more than a cycle.

This is all that we use of rclpy's internals. Any release may change them, so a caller expects
any exception, and then uses the executor.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from rclpy.node import Node

from cftwlas.records import NS_PER_S


def wait(node: Node, inputs: Iterable[Any], timeout_s: float) -> bool:
    """Waits for anything of the node's. Says if nothing but `inputs` is ready.

    QoS events are left to the executor's turn at the next timer.
    """
    from rclpy.impl.implementation_singleton import rclpy_implementation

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
    if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
        return False
    ours = {subscription.handle.pointer for subscription in inputs}
    return ours.issuperset(wait_set.get_ready_entities("subscription"))


def take(subscription: Any, most: int) -> Iterator[bytes]:
    """The messages that wait, unparsed."""
    with subscription.handle:
        for _ in range(most):
            taken = subscription.handle.take_message(subscription.msg_type, True)
            if taken is None:
                return
            if not isinstance(taken[0], bytes):
                raise TypeError(f"take_message gave {type(taken[0]).__name__}, not bytes")
            yield taken[0]
