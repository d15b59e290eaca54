"""How a radio is doing, and when that is worth a line in a log."""

from collections import deque
from enum import IntEnum
from typing import NamedTuple

from cftwlas.radios.diagnosis import explain_bytes
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Answer

# A fault that lasts is said again this often, and one that comes and goes no more often.
REPEAT_S = 60.0
# Long enough for the slowest usual rate, 1 Hz, and for the words that firmware starts with.
PATIENCE_S = 2.5
FRAME_UNDER_WAY_S = 0.5  # bytes that are newer may be the start of a slow radio's next frame
# Damage is reported when it struck this many of the latest frames; one, on opening, is normal.
DAMAGE_WINDOW = 100
DAMAGE_LIMIT = 5
LONE_ROWS_LIMIT = 10  # cycles in a row, each of one answer, and each from another anchor


class Level(IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


class Health(NamedTuple):
    """How the radio is doing. `state` changes only when the text has something new to say."""

    level: Level
    state: str
    text: str


class Watch:
    """Feeds a receiver from one live stream, and tells how that is going."""

    def __init__(self, receiver: Receiver, now_s: float) -> None:
        self.receiver = receiver
        self.frames = 0  # since it began
        self.byte_s = self._frame_s = self._cycle_s = self._clean_s = now_s  # the last of each
        self._damaged: deque[bool] = deque(maxlen=DAMAGE_WINDOW)
        receiver.unread = b""

    def feed(self, data: bytes, time_ns: int, now_s: float) -> list[list[Answer]]:
        counts = self.receiver.counts
        frames, damaged = counts.frames, counts.damaged_frames
        cycles = self.receiver.feed(data, time_ns)
        frames, damaged = counts.frames - frames, counts.damaged_frames - damaged
        self.frames += frames
        self._damaged.extend([True] * damaged + [False] * frames)
        self.byte_s = now_s if data else self.byte_s
        self._clean_s = self._clean_s if self.receiver.unread.strip() else now_s
        resumed = frames and now_s - self._frame_s > PATIENCE_S  # its first cycle is yet to come
        self._frame_s = now_s if frames else self._frame_s
        self._cycle_s = now_s if cycles or resumed else self._cycle_s
        return cycles

    def health(self, now_s: float, baud: int | None) -> Health:
        """The worst that is wrong now, and what to do about it. The network has no `baud`."""
        receiver, at_baud = self.receiver, f" at {baud} baud" if baud else ""
        if now_s - self._frame_s > PATIENCE_S:
            if now_s - self._clean_s > FRAME_UNDER_WAY_S and now_s - self.byte_s <= PATIENCE_S:
                cause = explain_bytes(receiver.unread, receiver.format, baud)
                state = "noise" if "like noise" in cause else cause.partition("'")[0]
                return Health(Level.ERROR, state, cause)
            advice = f"; else check port and baud ({baud})" if baud else ""
            cause = f"the radio is silent: {receiver.format.when_silent}{advice}"
            return Health(Level.WARN, "silent", cause)
        if now_s - self._cycle_s > PATIENCE_S:
            cause = "no anchor answers: check that they are on and in reach, and this is the tag"
            return Health(Level.WARN, "alone", cause)
        if not self.frames or receiver.format.name == "auto":
            return Health(Level.OK, "open", f"open{at_baud}, and listening")
        if receiver.lone_rows >= LONE_ROWS_LIMIT:
            cause = (
                "each cycle ends after one answer: set cycle_timeout above the time between polls"
            )
            return Health(Level.WARN, "slow polls", cause)
        if sum(self._damaged) >= DAMAGE_LIMIT:
            cause = f"{sum(self._damaged)} of the last {len(self._damaged)} frames were damaged"
            advice = ": check the cable and baud, and that no other program reads the port"
            return Health(Level.WARN, "damaged", cause + advice * bool(baud))
        text = f"receiving {receiver.format.name}{at_baud}"
        return Health(Level.OK, text, text)


def other_tag(heard: str, wanted: str) -> Health:
    cause = f"the radio calls its tag '{heard}', not '{wanted}': correct tag_id, or unset it"
    return Health(Level.WARN, "other tag", cause)


def why_nothing(receiver: Receiver, baud: int | None) -> str:
    """Why a stream that has ended gave no cycle."""
    if receiver.counts.frames:
        return "no anchor answered"
    if receiver.unread.strip():
        return explain_bytes(receiver.unread, receiver.format, baud)
    return f"no data came; {receiver.format.when_silent}"


class Herald:
    """Lets through each fault now and then, and the good news that follows one that it let by."""

    def __init__(self) -> None:
        self._last_state = ""
        self._said_s: dict[str, float] = {}

    def is_news(self, health: Health, now_s: float) -> bool:
        self._said_s = {state: at for state, at in self._said_s.items() if now_s - at < REPEAT_S}
        if health.level is Level.OK:
            if health.state == self._last_state or (self._last_state and health.state == "open"):
                return False
        elif health.state in self._said_s:
            return False
        self._last_state, self._said_s[health.state] = health.state, now_s
        return True
