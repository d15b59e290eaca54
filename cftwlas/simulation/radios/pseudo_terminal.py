"""The radio's end of a serial cable, on a pseudo-terminal."""

import contextlib
import os
import select
import termios
import time
import tty
from collections.abc import Callable, Iterable
from pathlib import Path
from random import Random

from cftwlas.errors import InputError
from cftwlas.radios.formats import Format
from cftwlas.records import NS_PER_S
from cftwlas.simulation.radios.firmware import Firmware, firmware_of

STEP_S = 0.01  # how often it looks for a reader, and for commands
# A reader clears its input just after opening the port, and loses what is unread on unplugging.
SETTLE_S = 0.2
OTHER_BAUD = 0o010000  # how Linux marks a rate that has no name in termios, such as 250000


class PseudoRadio:
    """While it is plugged in, `link` names a port from which what it sends can be read."""

    def __init__(self, link: Path, form: Format) -> None:
        self.link = link
        self.firmware = Firmware()
        self._format = form
        self._master = -1

    def __enter__(self) -> "PseudoRadio":
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        """Starts afresh, as a radio does that has its power from the cable."""
        if os.path.lexists(self.link) and not self.link.is_symlink():
            raise InputError(f"{self.link} is in the way of the radio's port; move it")
        self._master, slave = os.openpty()
        tty.setraw(slave)  # else it would echo what we send until a reader has set it up
        self._device = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self.firmware = firmware_of(self._format.name)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(self._device)

    def unplug(self) -> None:
        if self._master >= 0:
            if self.link.is_symlink() and os.readlink(self.link) == self._device:
                self.link.unlink()
            os.close(self._master)
            self._master = -1

    @property
    def is_heard(self) -> bool:
        """Whether someone has the port open, and has started the stream if it needs that."""
        return self._has_reader() and self.firmware.streaming

    def serve(self) -> None:
        """Answers what the reader has typed."""
        with contextlib.suppress(OSError):  # nothing typed, or nobody there
            keys = os.read(self._master, 4096)
            self._write(self.firmware.answer(keys) if self._same_baud() else self.firmware.REFUSAL)

    def send(self, data: bytes) -> None:
        """As on a wire, what nobody reads is lost."""
        if self.is_heard:
            self._write(self.firmware.passed(data))

    def play(
        self, output: Iterable[tuple[int, bytes]], stop: Callable[[], bool] = lambda: False
    ) -> None:
        """Sends each piece at its time, which counts from when the radio is first heard."""
        while not (self.is_heard or stop()):
            self._wait_until(time.monotonic() + STEP_S, stop)
        start_s = time.monotonic() + SETTLE_S
        for time_ns, data in output:
            self._wait_until(start_s + time_ns / NS_PER_S, stop)
            if stop():
                return
            self.send(data)
        self._wait_until(time.monotonic() + SETTLE_S, stop)

    def _wait_until(self, due_s: float, stop: Callable[[], bool]) -> None:
        while (left_s := due_s - time.monotonic()) > 0 and not stop():
            self.serve()
            time.sleep(min(left_s, STEP_S))

    def _has_reader(self) -> bool:
        if self._master < 0:
            return False
        poller = select.poll()
        poller.register(self._master, select.POLLHUP)
        return not poller.poll(0)

    def _same_baud(self) -> bool:
        """Firmware that prints csv may run at any."""
        speed = termios.tcgetattr(self._master)[tty.ISPEED]
        own = getattr(termios, f"B{self._format.baud}", OTHER_BAUD)
        return self._format.name == "csv" or bool(speed == own)

    def _write(self, data: bytes) -> None:
        with contextlib.suppress(OSError, termios.error):  # the reader has gone, or lags far behind
            os.write(self._master, data if self._same_baud() else Random(data).randbytes(len(data)))
