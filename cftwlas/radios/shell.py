"""Starts the stream of a DWM1001, which is silent until it is asked.

Two carriage returns open its shell, and `lec` there toggles the stream. Nothing tells whether the
stream is on but a line of it, and a tag at rest may send only one in ten seconds. What helps is
that a shell which was already open answers two carriage returns with two prompts, and a shell that
they opened with one: only in the first can the stream be running. A module that was left
printing another stream is switched over as soon as a line of that shows.
"""

import re
from enum import Enum, auto

ENTER_TWICE = b"\r\r"
PROMPT = b"dwm>"
BANNER = b"Copyright"
# Each command, and how a line of its stream starts.
STREAMS = {
    b"lep": re.compile(rb"(?<!,)POS,-?\d+\.\d+,"),
    b"les": re.compile(rb"[0-9A-F]{4}\[-?\d+\.\d+,"),
    b"lec": re.compile(rb"DIST,\d"),
}

SLOWEST_LINE_S = 11.0  # the default rate of a tag at rest, and a second to spare
FIRST_LISTEN_S = 1.2  # a line at 1 Hz comes before we send anything
PLUGGED_LISTEN_S = 0.25  # less for a module that was just plugged in, and has likely restarted
PROMPT_WAIT_S = 1.0  # opening the shell takes up to this long
SECOND_PROMPT_WAIT_S = 0.15
RETRY_S = 2.0  # once, when there was no prompt: the module was asleep, or still starting
KEY_INTERVAL_S = 0.02  # the shell loses characters that come back to back
OWN_LINE_WAIT_S = 0.15  # both streams may be on, and then a line of ours follows the other's
MAX_REPLY_BYTES = 4096
LINE_START_BYTES = 16


class _Step(Enum):
    LISTEN = auto()
    AWAIT_PROMPT = auto()
    AWAIT_SLOW_LINE = auto()
    AWAIT_OWN_LINE = auto()
    TYPE = auto()


class ShellStarter:
    """Says what to send, given what came. It lasts for one connection, and owns no clock."""

    def __init__(
        self, now_s: float, just_plugged: bool, command: bytes = b"lec", without_prompt: bytes = b""
    ) -> None:
        """`without_prompt` is typed in place of the command where no shell has answered."""
        self._command, self._without_prompt = command, without_prompt
        self._step = _Step.LISTEN
        self._due_s = now_s + (PLUGGED_LISTEN_S if just_plugged else FIRST_LISTEN_S)
        self._quiet_since_s = now_s
        self._streamed = self._toggled = False
        self._reply = self._unread = self._keys = b""
        self._switch_from_s = now_s  # lines of a stream that was just stopped may still come

    def step(self, data: bytes, got_frame: bool, now_s: float) -> bytes:
        """The bytes to send now. To be called after every read, an empty one too."""
        if got_frame and self._step is not _Step.TYPE:
            self._streamed, self._quiet_since_s, self._keys = True, now_s, b""
            self._wait(_Step.LISTEN, now_s + SLOWEST_LINE_S)
        elif not (self._streamed or self._keys) and now_s >= self._switch_from_s:
            self._notice_other_stream(data, now_s)
        if self._step is _Step.AWAIT_PROMPT:
            self._reply = (self._reply + data)[-MAX_REPLY_BYTES:]
            if PROMPT in self._reply:
                self._due_s = min(self._due_s, now_s + SECOND_PROMPT_WAIT_S)
        if now_s < self._due_s:
            return b""
        if self._step is _Step.LISTEN:
            self._reply = b""
            self._wait(_Step.AWAIT_PROMPT, now_s + PROMPT_WAIT_S)
            return ENTER_TWICE
        if self._step is _Step.AWAIT_PROMPT and self._shell_was_open():
            if self._streamed:  # and so still does: the tag is out of its anchors' reach
                self._wait(_Step.LISTEN, now_s + SLOWEST_LINE_S)
            else:
                self._wait(_Step.AWAIT_SLOW_LINE, self._quiet_since_s + SLOWEST_LINE_S)
            return b""
        return self._type(now_s)

    def _notice_other_stream(self, data: bytes, now_s: float) -> None:
        self._unread = self._unread[-LINE_START_BYTES:] + data
        for command, line in STREAMS.items():
            if command != self._command and line.search(self._unread):
                self._keys = command + b"\r" + self._command + b"\r"
                self._unread, self._toggled = b"", True
                self._switch_from_s = now_s + SLOWEST_LINE_S
                self._wait(_Step.AWAIT_OWN_LINE, now_s + OWN_LINE_WAIT_S)

    def _shell_was_open(self) -> bool:
        return self._reply.count(PROMPT) > 1 and BANNER not in self._reply

    def _type(self, now_s: float) -> bytes:
        if not self._keys and self._without_prompt and PROMPT not in self._reply:
            self._wait(_Step.LISTEN, now_s + RETRY_S)
            return self._without_prompt
        keys = self._keys or self._command + b"\r"
        self._keys = keys[1:]
        if self._keys:
            self._wait(_Step.TYPE, now_s + KEY_INTERVAL_S)
        else:
            self._streamed, self._quiet_since_s = False, now_s
            # Toggling any faster, for good, would never hear a tag at rest.
            patient, self._toggled = PROMPT in self._reply or self._toggled, True
            self._wait(_Step.LISTEN, now_s + (SLOWEST_LINE_S if patient else RETRY_S))
        return keys[:1]

    def _wait(self, step: _Step, until_s: float) -> None:
        self._step, self._due_s = step, until_s
