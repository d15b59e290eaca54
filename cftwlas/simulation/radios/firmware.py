"""As much of each simulated radio's commands as it takes to start it, or to stop it by mistake."""

from cftwlas.radios.starters import DWM1001_REFUSAL, SHELL_COMMANDS

LONGEST_COMMAND = 80


class Firmware:
    """Of a radio that talks unasked, and heeds nothing."""

    REFUSAL = b""  # its answer to keys at a wrong baud rate
    streaming = True

    def answer(self, keys: bytes) -> bytes:
        return b""

    def passed(self, frame: bytes) -> bytes:
        """What it prints now of a frame that it has measured."""
        return frame


class Dwm1001Shell(Firmware):
    REFUSAL = DWM1001_REFUSAL

    def __init__(self) -> None:
        self.is_open = self.streaming = False
        self._typed = self._last_command = b""

    def answer(self, keys: bytes) -> bytes:
        return b"".join(self._press(bytes([key])) for key in keys)

    def _press(self, key: bytes) -> bytes:
        self._typed = (self._typed + key)[-LONGEST_COMMAND:]
        if not self.is_open:
            self.is_open = self._typed.endswith(b"\r\r")
            if not self.is_open:
                return b""
            self._typed = b""
            return b"\r\n Simulated DWM1001\r\n\r\ndwm> "
        if key != b"\r":
            return key
        # An empty line repeats the last command: the harder case for a driver.
        self._last_command, self._typed = self._typed.strip() or self._last_command, b""
        # Whichever stream of ranges is asked for, it has only its own to play.
        self.streaming ^= self._last_command in SHELL_COMMANDS.values()
        return b"\r\ndwm> "


class _AtModule(Firmware):
    streaming = False
    _typed = b""

    def answer(self, keys: bytes) -> bytes:
        *lines, rest = (self._typed + keys).split(b"\r\n")
        self._typed = rest[-LONGEST_COMMAND:]
        return b"".join(map(self._obey, lines))

    def _obey(self, line: bytes) -> bytes:
        self.streaming |= line == b"AT+switchdis=1"
        name = b"AIT-BU01 simulated\r\n" * (line == b"AT+version?")
        return name + b"OK\r\n" if line.startswith(b"AT") else b"ERROR\r\n"


class _Ryuw122(_AtModule):
    """Answers a poll with that anchor's newest range, as soon as there is one."""

    def __init__(self) -> None:
        self._polls = False  # whether it is in the mode for that
        self._asked = b""
        self._newest: dict[bytes, bytes] = {}

    def passed(self, frame: bytes) -> bytes:
        self._newest[_address(frame)] = frame
        return self._due()

    def _obey(self, line: bytes) -> bytes:
        if line == b"AT+VER?":
            return b"+VER=RYUW122 simulated\r\n"
        self._polls |= line == b"AT+MODE=1"
        if self._polls and line.startswith(b"AT+ANCHOR_SEND="):
            self.streaming, self._asked = True, _address(line)
        return b"+OK\r\n" + self._due() if line.startswith(b"AT") else b"+ERR=2\r\n"

    def _due(self) -> bytes:
        if frame := self._newest.pop(self._asked, b""):
            self._asked = b""
        return frame


def _address(line: bytes) -> bytes:
    return line.partition(b"=")[2].partition(b",")[0]


def firmware_of(name: str) -> Firmware:
    if name in SHELL_COMMANDS:
        return Dwm1001Shell()
    return {"bu01": _AtModule, "ryuw122": _Ryuw122}.get(name, Firmware)()
