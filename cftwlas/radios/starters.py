"""What is typed to radios that are silent until they are asked. Each listens first."""

import re
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple, Protocol

from cftwlas.radios.shell import FIRST_LISTEN_S, MAX_REPLY_BYTES, ShellStarter

COMMAND_INTERVAL_S = 0.5  # a module may restart after a command
SILENCE_S = 5.0  # after which a radio that has streamed, or was told to, is told again
POLL_TIMEOUT_S = 0.25  # for a RYUW122's answer; a failure is silence
POLL_PAUSE_S = 0.005
LOST_AFTER_MISSES = 3
RETRY_LOST_S = 1.0  # or in every round, while fewer answer than are enough for a checked position
ENOUGH = 4

BU01_AS_TAG = ("AT+anchor_tag=0", "AT+RST")
BU01_START = ("AT+interval=5", "AT+switchdis=1")
SHELL_COMMANDS = {"dwm1001": b"lec", "dwm1001-les": b"les"}


class Script(NamedTuple):
    """What the user gave to be typed."""

    commands: tuple[str, ...] = ()
    anchors: tuple[str, ...] = ()  # to be polled


class Starter(Protocol):
    """Lasts for one connection, and owns no clock."""

    def step(self, data: bytes, got_frame: bool, now_s: float) -> bytes:
        """The bytes to send now. To be called after every read, an empty one too."""


def starter_for(name: str, script: Script, now_s: float, just_plugged: bool) -> Starter | None:
    """The starter of this format, if it needs one."""
    if script.commands:
        return Commands(script.commands, now_s + FIRST_LISTEN_S)
    if name in SHELL_COMMANDS:
        return ShellStarter(now_s, just_plugged, SHELL_COMMANDS[name])
    if name == "bu01":
        return Commands(BU01_AS_TAG + BU01_START, now_s + FIRST_LISTEN_S)
    if name == "ryuw122":
        return Poller(script.anchors, now_s + FIRST_LISTEN_S)
    return Prober(script, now_s, just_plugged) if name == "auto" else None


def _line(text: str) -> bytes:
    return text.encode() + b"\r\n"


class Commands:
    """Types its lines, and again whenever the radio is silent."""

    def __init__(self, lines: Sequence[str], due_s: float) -> None:
        self._lines, self._due_s = lines, due_s
        self._next = 0

    def step(self, data: bytes, got_frame: bool, now_s: float) -> bytes:
        if got_frame and not self._next:
            self._due_s = now_s + SILENCE_S
        if now_s < self._due_s:
            return b""
        line, self._next = self._lines[self._next], (self._next + 1) % len(self._lines)
        self._due_s = now_s + (COMMAND_INTERVAL_S if self._next else SILENCE_S)
        return _line(line)


class Poller:
    """Has a RYUW122 ask each fixed module in turn, unless a sketch on its board does so."""

    def __init__(self, anchors: Sequence[str], due_s: float) -> None:
        addresses = [name for name in anchors if re.fullmatch(r"[!-+\--~]{1,8}", name)]
        self._misses = dict.fromkeys(addresses, LOST_AFTER_MISSES - 1)  # in a row
        self._every = cycle(addresses)
        self._round: list[str] = []
        self._asked = ""
        self._due_s = self._retry_s = due_s
        self._polling = False

    def step(self, data: bytes, got_frame: bool, now_s: float) -> bytes:
        if got_frame:
            self._due_s = now_s + (POLL_PAUSE_S if self._polling else SILENCE_S)
            if self._asked:
                self._misses[self._asked] = 0
        if now_s < self._due_s or not self._misses:
            return b""
        self._due_s = now_s + POLL_TIMEOUT_S
        if not self._polling:
            self._polling = True
            return _line("AT+MODE=1")
        self._round = self._round or self._next_round(now_s)
        self._asked = self._round.pop(0)
        self._misses[self._asked] += 1
        return _line(f"AT+ANCHOR_SEND={self._asked},3,ASK")

    def _next_round(self, now_s: float) -> list[str]:
        """Each that does not answer costs a timeout, so lost ones are tried one at a time."""
        heard = [name for name, misses in self._misses.items() if misses < LOST_AFTER_MISSES]
        if len(heard) == len(self._misses) or (len(heard) >= ENOUGH and now_s < self._retry_s):
            return heard
        self._retry_s = now_s + RETRY_LOST_S
        return [*heard, next(name for name in self._every if name not in heard)]


class Prober:
    """Asks a silent radio of unknown kind only for a prompt, or for an OK, before it starts it.

    Any more could do harm: to Bitcraze's node, most small letters are commands.
    """

    def __init__(self, script: Script, now_s: float, just_plugged: bool) -> None:
        self._script = script
        # The empty line ends whatever the shell's two carriage returns have begun.
        self._shell = ShellStarter(now_s, just_plugged, without_prompt=_line("") + _line("AT"))
        self._starter: Starter = self._shell
        self._reply: bytes | None = None  # since the first question

    def step(self, data: bytes, got_frame: bool, now_s: float) -> bytes:
        if not self.was_answered and self._reply is not None:
            self._reply = b"" if got_frame else (self._reply + data)[-MAX_REPLY_BYTES:]
            if re.search(rb"(?m)^\+(OK|ERR=\d)\r", self._reply):
                self._starter = Poller(self._script.anchors, now_s + COMMAND_INTERVAL_S)
            elif re.search(rb"(?m)^OK\r", self._reply):
                self._starter = Commands(BU01_START, now_s + COMMAND_INTERVAL_S)
        keys = self._starter.step(data, got_frame, now_s)
        if keys and self._reply is None:
            self._reply = b""
        return keys

    @property
    def was_answered(self) -> bool:
        return self._starter is not self._shell

    def successor(self, name: str, now_s: float) -> Starter | None:
        """Who goes on, now that the radio is known to speak this format."""
        if self.was_answered and name in ("bu01", "ryuw122"):
            return self._starter
        if name == "bu01":
            return Commands(BU01_START, now_s + SILENCE_S)
        return starter_for(name, self._script, now_s, just_plugged=False)
