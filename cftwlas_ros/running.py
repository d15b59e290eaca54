"""The life of a node's process: start, spin, and an exit without a traceback.

`python -m cftwlas_ros.running NAME` is the executable NAME, which runs NameNode of that module.
"""

import signal
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from cftwlas.errors import InputError

BAD_INPUT = 2

# The longest that a wait for messages delays the answer to Ctrl-C.
_SPIN_TIMEOUT_S = 0.1

_signals: list[int] = []


def run(name: str) -> int:
    """Makes the node and spins it until a signal comes; returns the exit status.

    An InputError, at the start or from a callback, is printed as one line. A node ends itself by
    raising SystemExit. If it was built, its `destroy_node` is called while it can still publish.
    A node with a method `serve_input(timeout_s)` does the waiting itself, and returns whether the
    executor is due a turn.
    """
    # A flag rather than KeyboardInterrupt, which could strike in the middle of anything. It is in
    # place before the slow imports, so that Ctrl-C is quiet during them too.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: _signals.append(received))
    try:
        _start_ros()
        _spin(name)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return BAD_INPUT
    finally:
        # Python drops its handlers as it exits, and `ros2 launch` repeats the terminal's Ctrl-C.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return 0


def _start_ros() -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from cftwlas_ros import arguments

    with tempfile.TemporaryDirectory(prefix="cftwlas-") as folder:
        argv = arguments.quoted(sys.argv, Path(folder))
        try:
            rclpy.init(args=argv, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            cause = str(error).partition(", at /")[0].strip()  # the rest is a place in ROS's source
            for ours, theirs in zip(argv, sys.argv):
                cause = cause.replace(ours, theirs)
            raise InputError(f"ROS refused the arguments: {cause}") from None


def _spin(name: str) -> None:
    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    node = None
    try:
        node = getattr(import_module(f"cftwlas_ros.{name}"), f"{name.capitalize()}Node")()
        executor.add_node(node)
        serve = getattr(node, "serve_input", None)
        while not _signals:
            if serve is None:
                executor.spin_once(timeout_sec=_SPIN_TIMEOUT_S)
            elif serve(_SPIN_TIMEOUT_S):
                executor.spin_once(timeout_sec=0)
    except ParameterException as error:  # of one that rclpy declares itself, such as use_sim_time
        raise InputError(str(error)) from None
    finally:
        # After Jazzy, rclpy's shutdown calls `destroy_node` of a half-built node too, which then
        # misses what it is to close. Such a node is left to the end of the process.
        if node is not None:
            executor.remove_node(node)
            node.destroy_node()
            executor.shutdown()
            rclpy.try_shutdown()


if __name__ == "__main__":
    sys.exit(run(sys.argv.pop(1)))
