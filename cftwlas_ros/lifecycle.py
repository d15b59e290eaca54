"""A lifecycle node that can start itself, and that bonds with Nav2's manager."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from cftwlas_ros.outputs import create_publisher

_BEAT_S, _TIMEOUT_S = 0.1, 4.0  # as Nav2's own servers have them


class ManagedNode(LifecycleNode):  # type: ignore[misc]
    """All is set up from the start, so that a mistake ends the process. `switch` does the rest.

    A node that has started itself begins anew for a manager that asks to configure it. So it may
    always start itself, as it must after a crash: Nav2's manager can wait for ever for an answer
    from the process that died.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._bond: _Bond | None = None
        self._started_itself = False
        service = next(one for one in self.services if one.srv_type is ChangeState)
        service.callback = partial(self._change, service.callback)

    def start(self, by_itself: bool) -> None:
        self._started_itself = by_itself
        if by_itself:
            self.trigger_configure()
            self.trigger_activate()
        else:
            self.get_logger().info("autostart is false, so it waits for a lifecycle manager")

    def _change(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        asked = request.transition
        configures = asked.id == Transition.TRANSITION_CONFIGURE or asked.label == "configure"
        if self._started_itself and configures:
            self.trigger_deactivate()
            self.trigger_cleanup()
        with suppress(ImportError):  # then there is no Nav2 to bond with
            self._bond = self._bond or _Bond(self)
        try:
            response = change(request, response)
            self._started_itself = False
        except RuntimeError as error:  # rclpy's, for a transition that this state lacks
            self.get_logger().warning(f"transition refused: {str(error).partition(', at ')[0]}")
            response.success = False
        return response

    def switch(self, active: bool) -> None:
        raise NotImplementedError

    def on_activate(self, _: Any) -> Any:
        return self._enter(True)

    def on_deactivate(self, _: Any) -> Any:
        return self._enter(False)

    def on_shutdown(self, _: Any) -> Any:
        return self._enter(False)

    def _enter(self, active: bool) -> Any:
        self.switch(active)
        if self._bond:
            self._bond.switch(active)
        return TransitionCallbackReturn.SUCCESS


class _Bond:
    """Our half of a bond: the heartbeats that bondpy would send, from the node's own loop.

    bondpy would also parse the beats of every Nav2 server, and beat on while the node hangs.
    """

    def __init__(self, node: ManagedNode) -> None:
        from bond.msg import Status

        self._topic = create_publisher(node, Status, "bond", 5)
        self._status = Status(
            id=node.get_name(), heartbeat_period=_BEAT_S, heartbeat_timeout=_TIMEOUT_S
        )
        node.create_timer(_BEAT_S, self._beat, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def switch(self, active: bool) -> None:
        if active:
            self._status.instance_id = str(uuid.uuid4())
        if active != self._status.active:
            self._status.active = active
            self._topic.publish(self._status)

    def _beat(self) -> None:
        if self._status.active:
            self._topic.publish(self._status)
