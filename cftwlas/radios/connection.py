"""A radio on a serial port that may be absent, unplugged and plugged in again at any time."""

import contextlib
import os
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from cftwlas.errors import InputError
from cftwlas.radios.diagnosis import COMMON_BAUDS, explain_port, is_noise
from cftwlas.radios.health import Health, Level, Watch, other_tag
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.starters import Script, Starter
from cftwlas.records import Answer

try:
    from termios import error as TerminalError
except ImportError:  # on Windows, where the commands still read files
    TerminalError = OSError  # type: ignore[assignment,misc]

READ_TIMEOUT_S = 0.02  # the longest that a poll waits; a byte ends the wait at once
REOPEN_INTERVAL_S = 0.1
STARTING_S = 6.0  # to listen, to find what a silent radio answers to, and to start it
# A baud rate is judged after this long, in which a radio at 1 Hz sends a whole frame, or after
# this many bytes, which hold two of the longest. Fewer than the least are a glitch at power-up.
BAUD_TRIAL_S = 1.2
BAUD_TRIAL_BYTES = 2048
LEAST_NOISE_BYTES = 8

# pyserial's own error is an OSError. The others are a baud rate that the port cannot do.
_PORT_ERRORS = (OSError, TerminalError, ValueError, NotImplementedError)


class Connection:
    """Call `poll` in a loop. No fault of the port raises: `health` tells of it.

    With a `baud` of 0 it starts at the format's own, and tries the others while only noise comes.
    """

    def __init__(
        self,
        port: str,
        baud: int,
        receiver: Receiver,
        clock_ns: Callable[[], int] = time.time_ns,
        script: Script | None = None,
    ) -> None:
        try:
            import serial
        except ImportError:
            raise InputError(
                "reading a radio needs pyserial: install python3-serial, or `pip install pyserial`"
            ) from None
        self._open_port = serial.Serial
        self.port = port
        self._bauds = [baud] if baud else [*dict.fromkeys((receiver.format.baud, *COMMON_BAUDS))]
        self.baud = self._bauds[0]
        self.receiver = receiver
        self.connections = 0
        self._clock_ns, self._script = clock_ns, script or Script()
        self._serial: Any = None
        self._starter = Starter(receiver.asked_format.name, self._script, 0.0)
        self._failure: Exception | None = None
        self._reopen_at_s = self._opened_s = self._trial_s = 0.0
        self._trial = b""  # what has come at this baud rate since `_trial_s`
        self._has_typed = False
        self._understood = False  # whether anything at this rate made sense
        self._watch = Watch(receiver, 0.0)

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def open(self) -> bool:
        """Tries once to open the port."""
        try:
            # Exclusive, since two readers would each get half of the bytes.
            self._serial = self._open_port(
                self.port, self.baud, timeout=READ_TIMEOUT_S, write_timeout=0.1, exclusive=True
            )
        except _PORT_ERRORS as error:
            self._fail(error)
            return False
        self._opened_s = self._trial_s = now_s = time.monotonic()
        self._trial, self._understood, self._has_typed = b"", False, False
        self._watch = Watch(self.receiver, now_s)
        self._starter = Starter(self.receiver.asked_format.name, self._script, now_s)
        self.connections += 1
        return True

    def poll(self) -> list[list[Answer]]:
        """Waits a moment for bytes, and gives the cycles that they complete."""
        if not self.is_open and (time.monotonic() < self._reopen_at_s or not self.open()):
            time.sleep(READ_TIMEOUT_S)
            return []
        try:
            data, time_ns = self._read()
        except _PORT_ERRORS as error:
            self._fail(error)
            return self.close()
        now_s = time.monotonic()
        cycles = self._watch.feed(data, time_ns, now_s)
        if len(self._bauds) > 1 and not self._watch.frames:
            self._try_baud(data, now_s)
        if cycles:
            self._starter.kind = self.receiver.format.name
        if keys := self._starter.step(data, now_s):
            self._has_typed = True
            with contextlib.suppress(*_PORT_ERRORS):  # the next read will find a broken port
                self._serial.write(keys)
        return cycles

    def close(self) -> list[list[Answer]]:
        """Frees the port, and gives the cycles that were open."""
        if self._serial is not None:
            with contextlib.suppress(*_PORT_ERRORS):
                self._serial.close()
        self._serial = None
        return self.receiver.finish()

    def tally(self) -> Counter[str]:
        return self.receiver.tally()

    def health(self) -> Health:
        """The worst that is wrong now, and what to do about it."""
        if not self.is_open:
            text = explain_port(self.port, self.baud, self._failure or OSError("not tried yet"))
            return Health(Level.ERROR, text, text)
        receiver, now_s = self.receiver, time.monotonic()
        health = self._watch.health(now_s, self.baud)
        is_other = receiver.tag_id and receiver.last_tag and not receiver.heard_tag_id
        if is_other and health.level is Level.OK:
            health = other_tag(receiver.last_tag, receiver.tag_id)
        elif self._has_typed and not self._watch.frames and now_s - self._opened_s < STARTING_S:
            health = Health(Level.OK, "open", "the radio is being asked to start")
        elif len(self._bauds) > 1 and health.state == "noise" and not self._watch.frames:
            text = "only noise comes so far, and other baud rates are being tried: set baud if "
            health = health._replace(text=f"{text}yours is none of {str(self._bauds)[1:-1]}")
        return health._replace(text=f"{self.port}: {health.text}")

    def _try_baud(self, data: bytes, now_s: float) -> None:
        if data and not self._trial:
            self._trial_s = now_s
        self._trial += data
        if now_s - self._trial_s < BAUD_TRIAL_S and len(self._trial) < BAUD_TRIAL_BYTES:
            return
        if len(self._trial) >= LEAST_NOISE_BYTES:
            self._understood = not is_noise(self._trial)
            wrong = not self._understood
        else:  # a silent radio is waited for at the likeliest rate
            wrong = not self._understood and self.baud != self._bauds[0]
        self._trial, self._trial_s = b"", now_s
        if wrong:
            self.baud = self._bauds[(self._bauds.index(self.baud) + 1) % len(self._bauds)]
            with contextlib.suppress(*_PORT_ERRORS):  # one that this port cannot do
                self._serial.baudrate = self.baud
                self._serial.reset_input_buffer()

    def _read(self) -> tuple[bytes, int]:
        """What has come, and when its first byte did."""
        data = self._serial.read(1)
        time_ns = self._clock_ns()
        if data:
            return data + self._serial.read(self._serial.in_waiting), time_ns
        # Some adapters only fall silent when they are pulled out, and their name goes.
        if os.stat(self.port).st_rdev != os.fstat(self._serial.fileno()).st_rdev:
            raise OSError("the name now belongs to another device")
        return b"", time_ns

    def _fail(self, error: Exception) -> None:
        self._failure = error
        self._reopen_at_s = time.monotonic() + REOPEN_INTERVAL_S
