"""What a command does when it is told to stop."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import current_thread, main_thread


@contextmanager
def handling(action: Callable[[int], object], *names: str) -> Iterator[None]:
    """Calls `action` with the number of any of these signals that this system has."""
    # Under nohup, a closed terminal is meant to change nothing.
    heeded = [
        number
        for number in signal.Signals
        if number.name in names and current_thread() is main_thread()
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    ]
    previous = {n: signal.signal(n, lambda number, _: action(number)) for n in heeded}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
