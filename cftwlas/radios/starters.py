"""What is typed to a radio that is silent until it is asked.

Nothing is typed to a port that talks. A device of unknown kind is only asked what it is, since any
more could do harm: to Bitcraze's node, most small letters are commands.
"""

import re
from collections.abc import Generator
from itertools import cycle
from typing import NamedTuple

FIRST_LISTEN_S = 1.2  # a line at 1 Hz comes before we type anything
SLOWEST_LINE_S = 11.0  # the default rate of a DWM1001 at rest, and a second to spare
PROMPT_WAIT_S = 1.0  # opening its shell takes up to this long
PAUSE_S = 0.15  # after which a reply is over
KEY_INTERVAL_S = 0.02  # that shell loses characters that come back to back
COMMAND_INTERVAL_S = 0.5  # a module may restart after a command
POLL_TIMEOUT_S = 0.25  # for a RYUW122's answer; a failure is silence
POLL_PAUSE_S = 0.005
LOST_AFTER_MISSES = 3
RETRY_LOST_S = 1.0  # or in every round, while fewer answer than are enough for a checked position
ENOUGH = 4
MAX_REPLY_BYTES = 4096

PROMPT = b"dwm>"
DWM1001_REFUSAL = b"\x40\x01\x01"  # of whatever is typed outside its shell
SHELL_COMMANDS = {"dwm1001": b"lec", "dwm1001-les": b"les"}
# By format: the answer to AT, the question for its name, and a part of that name.
AT_MODULES = {
    "ryuw122": (rb"(?m)^\+(OK|ERR=\d)\r", "AT+VER?", b"RYUW122"),
    "bu01": (rb"(?m)^OK\r", "AT+version?", b"BU01"),
}
_TALK = rb"(?s)[^\0\xff]|.{4}"  # more than a glitch on the line at power-up


class Script(NamedTuple):
    """What the user gave to be typed."""

    commands: tuple[str, ...] = ()
    anchors: tuple[str, ...] = ()  # to be polled


class _Turn(NamedTuple):
    """Keys to type, and how long to gather the reply."""

    keys: bytes
    wait_s: float
    until: bytes = b""  # a pattern in the reply that ends the wait


_Dialogue = Generator[_Turn, bytes, None]  # which is sent the reply to each turn


def _line(text: str, wait_s: float = COMMAND_INTERVAL_S, until: bytes = b"") -> _Turn:
    return _Turn(text.encode() + b"\r\n", wait_s, until)


class Starter:
    """Lasts for one connection, and owns no clock.

    `kind` is the radio's format: as the user named it, as the radio did, or as its frames show.
    """

    def __init__(self, kind: str, script: Script, now_s: float) -> None:
        self.kind, self._script = kind, script
        self._streamed = False  # whether it has talked since we last switched its stream
        self._dialogue = self._converse()
        self._turn, self._reply = next(self._dialogue), b""
        self._now_s = self._turn_s = now_s

    def step(self, data: bytes, now_s: float) -> bytes:
        """The bytes to send now. To be called after every read, an empty one too."""
        turn, self._now_s = self._turn, now_s
        self._reply = (self._reply + data)[-MAX_REPLY_BYTES:]
        answered = turn.until and re.search(turn.until, self._reply)
        if not answered and now_s < self._turn_s + turn.wait_s:
            return b""
        self._turn, self._reply, self._turn_s = self._dialogue.send(self._reply), b"", now_s
        return self._turn.keys

    def _converse(self) -> _Dialogue:
        as_tag = ("AT+anchor_tag=0", "AT+RST") if self.kind == "bu01" else ()
        yield from self._silence(FIRST_LISTEN_S)
        while True:
            if self._script.commands:
                yield from self._command(*self._script.commands)
                continue
            if self.kind in ("auto", *SHELL_COMMANDS):
                yield from self._start_shell()
            if self.kind == "auto":
                yield from self._identify()
            if self.kind == "bu01":
                yield from self._command(*as_tag, "AT+interval=5", "AT+switchdis=1")
                as_tag = ()  # it is kept in flash memory
            if self.kind == "ryuw122":
                yield from self._poll()
            yield from self._silence(PAUSE_S)

    def _command(self, *lines: str) -> _Dialogue:
        for line in lines:
            yield _line(line)
        yield from self._silence(SLOWEST_LINE_S)

    def _silence(self, wait_s: float) -> _Dialogue:
        """Waits this long; or if the device talks, until it has not for a long time."""
        while re.search(_TALK, (yield _Turn(b"", wait_s, _TALK))):
            self._streamed, wait_s = True, SLOWEST_LINE_S

    def _unanswered(self, reply: bytes) -> _Dialogue:
        talks = re.search(_TALK, reply.replace(DWM1001_REFUSAL, b""))
        return self._silence(SLOWEST_LINE_S if talks else COMMAND_INTERVAL_S)

    def _start_shell(self) -> _Dialogue:
        """Two carriage returns open a DWM1001's shell, where a command toggles the stream.

        Only a line of that shows whether it is on. But it can be on only in a shell that was open
        already, and such a shell answers with two prompts in place of one.
        """
        reply = yield _Turn(b"\r\r", PROMPT_WAIT_S, PROMPT)
        reply += yield _Turn(b"", PAUSE_S)
        if PROMPT not in reply:
            yield from self._unanswered(reply)
            return
        self.kind = "dwm1001" if self.kind == "auto" else self.kind
        if reply.count(PROMPT) > 1 and b"Copyright" not in reply:
            self._streamed |= bool(re.search(rb"\d\.\d\d", reply))
            yield from self._silence(SLOWEST_LINE_S - FIRST_LISTEN_S)
            if self._streamed:  # and so still does: the tag is out of its anchors' reach
                return
        for key in SHELL_COMMANDS.get(self.kind, b""):
            yield _Turn(bytes([key]), KEY_INTERVAL_S)
        yield _Turn(b"\r", COMMAND_INTERVAL_S)
        self._streamed = False
        yield from self._silence(SLOWEST_LINE_S)

    def _identify(self) -> _Dialogue:
        """Asks a device that takes AT commands for its name. A stranger is then left alone."""
        reply = yield _line("\r\nAT")  # the empty line ends what the carriage returns have begun
        for kind, (answer, question, name) in AT_MODULES.items():
            if re.search(answer, reply):
                self.kind = kind if name in (yield _line(question)) else ""
                return
        yield from self._unanswered(reply)

    def _poll(self) -> _Dialogue:
        """Has a RYUW122 ask each fixed module. Lost ones cost a timeout, so they take turns."""
        addresses = [name for name in self._script.anchors if re.fullmatch(r"[!-+\--~]{1,8}", name)]
        misses = dict.fromkeys(addresses, LOST_AFTER_MISSES - 1)  # in a row
        everyone, retry_s = cycle(addresses), 0.0
        if addresses:
            yield _line("AT+MODE=1")
        while addresses:
            asked = [name for name in addresses if misses[name] < LOST_AFTER_MISSES]
            if len(asked) < len(misses) and (len(asked) < ENOUGH or self._now_s >= retry_s):
                retry_s = self._now_s + RETRY_LOST_S
                asked.append(next(name for name in everyone if name not in asked))
            for name in asked:
                answer = re.escape(name.encode()) + rb",.*cm.*\n"
                reply = yield _line(f"AT+ANCHOR_SEND={name},3,ASK", POLL_TIMEOUT_S, answer)
                misses[name] = 0 if re.search(answer, reply) else misses[name] + 1
                yield _Turn(b"", POLL_PAUSE_S)
