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
        self._addresses = cycle(addresses) if addresses else None
        self._due_s, self._polling = due_s, False

    def step(self, data: bytes, got_frame: bool, now_s: float) -> bytes:
        if got_frame:
            self._due_s = now_s + (POLL_PAUSE_S if self._polling else SILENCE_S)
        if now_s < self._due_s or self._addresses is None:
            return b""
        self._due_s = now_s + POLL_TIMEOUT_S
        if self._polling:
            return _line(f"AT+ANCHOR_SEND={next(self._addresses)},3,ASK")
        self._polling = True
        return _line("AT+MODE=1")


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
        if self._starter is self._shell and self._reply is not None:
            self._reply = b"" if got_frame else (self._reply + data)[-MAX_REPLY_BYTES:]
            if re.search(rb"(?m)^\+(OK|ERR=\d)\r", self._reply):
                self._starter = Poller(self._script.anchors, now_s + COMMAND_INTERVAL_S)
            elif re.search(rb"(?m)^OK\r", self._reply):
                self._starter = Commands(BU01_START, now_s + COMMAND_INTERVAL_S)
        keys = self._starter.step(data, got_frame, now_s)
        if keys and self._reply is None:
            self._reply = b""
        return keys

    def successor(self, name: str, now_s: float) -> Starter | None:
        """Who goes on, now that the radio is known to speak this format."""
        if self._starter is not self._shell and name in ("bu01", "ryuw122"):
            return self._starter
        if name == "bu01":
            return Commands(BU01_START, now_s + SILENCE_S)
        return starter_for(name, self._script, now_s, just_plugged=False)
