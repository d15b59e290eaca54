"""How a radio is doing, and when that is worth a line in a log."""

from enum import IntEnum
from typing import NamedTuple

# A fault that lasts is said again this often, and one that comes and goes no more often.
REPEAT_S = 60.0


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
