"""The two times that the localizer needs: when a message came, and how long nothing has."""

import time

from rclpy.node import Node

# Simulated time that stands still for this long belongs to a bag that has ended, or to nobody.
_STALL_NS = 1_000_000_000


class Clocks:
    def __init__(self, node: Node) -> None:
        self._clock = node.get_clock()
        self._wall_ns = self._moved_ns = self._patience_ns = time.monotonic_ns()
        self._simulated_ns = 0
        self._owed_ns = 0

    @property
    def simulated(self) -> bool:
        return bool(self._clock.ros_time_is_active)

    @property
    def waiting_for_clock(self) -> bool:
        """Whether use_sim_time is set and /clock has not spoken."""
        return self.simulated and self.ros_ns() == 0

    def ros_ns(self) -> int:
        return int(self._clock.now().nanoseconds)

    def silence_ns(self) -> int:
        """A time that never jumps, and runs no faster than the wall's or the simulation's.

        On the wall alone, a slow simulation would seem to fall silent in the middle of a cycle.
        On /clock alone, so would a fast bag between two of its steps, and the last cycle of any
        bag would wait for ever.
        """
        wall_ns = time.monotonic_ns()
        step = wall_ns - self._wall_ns
        self._wall_ns = wall_ns
        if self.simulated:
            simulated_ns = self.ros_ns()
            if simulated_ns != self._simulated_ns:
                # What one step of /clock has too much is paid out until the next, and no longer.
                self._owed_ns = max(simulated_ns - self._simulated_ns, 0)
                self._simulated_ns, self._moved_ns = simulated_ns, wall_ns
            if wall_ns - self._moved_ns < _STALL_NS:
                step = min(step, self._owed_ns)
                self._owed_ns -= step
        self._patience_ns += step
        return self._patience_ns
