"""A radio on a serial port that may be absent, unplugged and plugged in again at any time."""

import contextlib
import os
import termios
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from cftwlas.errors import InputError
from cftwlas.radios.diagnosis import explain_bytes, explain_port
from cftwlas.radios.health import Health, Level
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.shell import ShellStarter
from cftwlas.records import Answer

READ_TIMEOUT_S = 0.02  # the longest that a poll waits; a byte ends the wait at once
REOPEN_INTERVAL_S = 0.1
# Long enough for the slowest usual rate, 1 Hz, and for the words that firmware starts with.
PATIENCE_S = 2.5
FRAME_UNDER_WAY_S = 0.5  # bytes that are newer may be the start of a slow radio's next frame
# Damage is reported when it struck this many of the latest frames; one, on opening, is normal.
DAMAGE_WINDOW = 100
DAMAGE_LIMIT = 5
LONE_ROWS_LIMIT = 10  # cycles in a row, each of one answer, and each from another anchor

# pyserial's own error is an OSError. The others are a baud rate that the port cannot do.
_PORT_ERRORS = (OSError, termios.error, ValueError, NotImplementedError)


class Connection:
    """Call `poll` in a loop. No fault of the port raises: `health` tells of it."""

    def __init__(
        self, port: str, baud: int, receiver: Receiver, clock_ns: Callable[[], int] = time.time_ns
    ) -> None:
        try:
            import serial
        except ImportError:
            raise InputError(
                "reading a radio needs pyserial: install python3-serial, or `pip install pyserial`"
            ) from None
        self._open_port = serial.Serial
        self.port = port
        self.baud = baud or receiver.format.baud
        self.receiver = receiver
        self.connections = 0
        self._clock_ns = clock_ns
        self._serial: Any = None
        self._starter: ShellStarter | None = None
        self._failure: Exception | None = None
        self._reopen_at_s = 0.0
        self._opened_s = self._frame_s = self._cycle_s = self._byte_s = self._clean_s = 0.0
        self._damaged: deque[bool] = deque(maxlen=DAMAGE_WINDOW)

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
        self._opened_s = time.monotonic()
        self._frame_s = self._cycle_s = self._byte_s = self._clean_s = self._opened_s
        if self.receiver.format.has_shell:
            self._starter = ShellStarter(self._opened_s, just_plugged=self._failure is not None)
        self.connections += 1
        self.receiver.unread = b""
        self._damaged.clear()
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
        counts = self.receiver.counts
        frames, damaged = counts.frames, counts.damaged_frames
        cycles = self.receiver.feed(data, time_ns)
        frames, damaged = counts.frames - frames, counts.damaged_frames - damaged
        self._damaged.extend([True] * damaged + [False] * frames)
        now_s = time.monotonic()
        self._byte_s = now_s if data else self._byte_s
        self._clean_s = self._clean_s if self.receiver.unread.strip() else now_s
        self._frame_s = now_s if frames else self._frame_s
        self._cycle_s = now_s if cycles else self._cycle_s
        if self._starter and (keys := self._starter.step(data, frames > 0, now_s)):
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

    def health(self) -> Health:
        """The worst that is wrong now, and what to do about it."""
        receiver, now_s = self.receiver, time.monotonic()
        if not self.is_open:
            text = explain_port(self.port, self.baud, self._failure or OSError("not tried yet"))
            return Health(Level.ERROR, text, text)
        if now_s - self._frame_s > PATIENCE_S:
            if now_s - self._clean_s > FRAME_UNDER_WAY_S and now_s - self._byte_s <= PATIENCE_S:
                cause = explain_bytes(receiver.unread, receiver.format, self.baud)
                return self._health(Level.ERROR, cause.partition("'")[0], cause)
            advice = f"{receiver.format.when_silent}; else check port and baud ({self.baud})"
            return self._health(Level.WARN, "silent", f"the radio is silent: {advice}")
        if self._frame_s == self._opened_s:
            return self._health(Level.OK, "open", f"open at {self.baud} baud, and listening")
        if now_s - self._cycle_s > PATIENCE_S:
            cause = "no anchor answers: check that they are on and in reach, and this is the tag"
            return self._health(Level.WARN, "alone", cause)
        if receiver.tag_id and receiver.last_tag and not receiver.heard_tag_id:
            cause = f"the radio calls its tag '{receiver.last_tag}', not '{receiver.tag_id}'"
            return self._health(Level.WARN, "other tag", f"{cause}: correct tag_id, or unset it")
        if receiver.lone_rows >= LONE_ROWS_LIMIT:
            cause = (
                "each cycle ends after one answer: set cycle_timeout above the time between polls"
            )
            return self._health(Level.WARN, "slow polls", cause)
        if sum(self._damaged) >= DAMAGE_LIMIT:
            cause = f"{sum(self._damaged)} of the last {len(self._damaged)} frames were damaged"
            advice = "check the cable and baud, and that no other program reads the port"
            return self._health(Level.WARN, "damaged", f"{cause}: {advice}")
        return self._health(Level.OK, "receiving", f"receiving {receiver.format.name}")

    def _health(self, level: Level, state: str, text: str) -> Health:
        return Health(level, state, f"{self.port}: {text}")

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
