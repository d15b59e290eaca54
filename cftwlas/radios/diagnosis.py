"""Why bytes that keep coming hold no frame, and why a port does not open, in plain words."""

import errno
import os
import re
import stat

from cftwlas.radios.binary import byte_sum
from cftwlas.radios.detection import AUTO, detect
from cftwlas.radios.formats import FORMATS, Format
from cftwlas.radios.starters import DWM1001_REFUSAL, PROMPT

SAMPLE_BYTES = 4096  # enough for several frames of any kind

# Text read at a wrong speed is printable only by chance, which is well under this share.
TEXT_SHARE = 0.9
QUOTED_CHARACTERS = 80
LISTED_PORTS = 8
# Likeliest first. Makerfabs' newer MaUWB sketches print at 250000.
COMMON_BAUDS = (115200, 921600, 250000, 9600, 57600, 460800, 230400, 38400, 19200, 1000000)

_NOT_TEXT = re.compile(rb"[^ -~\r\n\t]")
# Two of LinkTrack's protocols have a fixed length; the others state theirs.
_LINKTRACK_OPENING = re.compile(b"\x55(?=[\x00-\x09])")
_ANCHOR_FRAME_BYTES, _ANCHOR_FRAME_END, _TAG_FRAME_BYTES = 896, 0xEE, 128


def explain_bytes(sample: bytes, expected: Format, baud: int | None) -> str:
    """The likely cause, and its cure. `baud` is None for bytes from a file or the network."""
    other = detect(sample)
    if other and other is not expected and expected is not AUTO:
        return f"the radio speaks {other.name}, not {expected.name}: set format to {other.name}"
    if not other and _is_linktrack(sample):
        return (
            "these are LinkTrack frames that hold no tag's ranges: plug in the tag, and choose "
            "Node_Frame3 in NAssistant"
        )
    kind = "frame of any known format" if expected is AUTO else f"{expected.name} frame"
    lead = f"no {kind} in what comes"
    if re.search(rb"(?m)^POS,-?\d+\.\d+,", sample):
        return f"{lead}, but a DWM1001 prints its position: restart it, or type lec in its shell"
    if expected.name.startswith("dwm1001") and (PROMPT in sample or DWM1001_REFUSAL in sample):
        return f"{lead}: {expected.when_silent}"
    if expected.name in ("auto", "ryuw122") and re.search(rb"\+OK|\+ERR=", sample):
        return f"{lead}, but a RYUW122 answers; {FORMATS['ryuw122'].when_silent}"
    if _is_text(sample):
        line = max(_NOT_TEXT.sub(b"?", sample).splitlines(), key=len, default=b"")
        return (
            f"{lead}, which is text such as '{line[:QUOTED_CHARACTERS].decode()}': if such lines "
            f"hold the ranges, describe them with a pattern; else {expected.when_silent}"
        )
    if baud is None:
        return f"{lead}, which looks like noise: was it captured at {expected.baud} baud?"
    others = [f"{rate}" for rate in dict.fromkeys((expected.baud, *COMMON_BAUDS)) if rate != baud]
    return (
        f"{lead}, which looks like noise at {baud} baud: set baud to the radio's rate (try "
        f"{', '.join(others)}), and check format"
    )


def is_noise(sample: bytes) -> bool:
    """Whether nothing in `sample` makes sense, as when it is read at a wrong speed."""
    return not (_is_text(sample) or detect(sample) or _is_linktrack(sample))


def _is_text(sample: bytes) -> bool:
    sample = sample.replace(DWM1001_REFUSAL, b"")
    return len(_NOT_TEXT.findall(sample)) <= (1 - TEXT_SHARE) * len(sample)


def _is_linktrack(sample: bytes) -> bool:
    """Whether `sample` holds two frames in a row, of any of LinkTrack's protocols."""
    for opening in _LINKTRACK_OPENING.finditer(sample):
        rest = sample[opening.start() :]
        stated = int.from_bytes(rest[2:4], "little")
        length = {0: _ANCHOR_FRAME_BYTES, 1: _TAG_FRAME_BYTES}.get(rest[1], stated)
        if length > 2 and rest[length : length + 2] == rest[:2]:
            last = _ANCHOR_FRAME_END if rest[1] == 0 else byte_sum(rest[: length - 1])
            if rest[length - 1] == last:
                return True
    return False


def explain_port(port: str, baud: int, error: Exception) -> str:
    """What to do about the error with which `port` failed to open."""
    number = getattr(error, "errno", None)
    if number == errno.ENOENT or not os.path.exists(port):
        return f"{port} is not there: plug the radio in, or correct port ({_ports_here()})"
    if number in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {port}: run `sudo usermod -aG {_group_of(port)} $USER`, "
            "then log out and in again"
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return f"{port} is in use: close the other driver, recorder or terminal that has it open"
    if not is_port(port) or os.strerror(errno.ENOTTY) in str(error):
        return f"{port} is not a serial port; `cftwlas record` turns a saved capture into a log"
    return f"cannot open {port} at {baud} baud ({error}): check port and baud"


def is_port(path: str) -> bool:
    """Whether `path` is a device, as opposed to a file, a pipe or nothing."""
    try:
        return stat.S_ISCHR(os.stat(path).st_mode)
    except (OSError, ValueError):
        return False


def _ports_here() -> str:
    from serial.tools.list_ports import comports

    # The others are mostly sockets on the main board that nothing is wired to.
    names = sorted(port.device for port in comports() if port.vid is not None)[:LISTED_PORTS]
    return f"USB serial ports here: {', '.join(names)}" if names else "no USB serial port is here"


def _group_of(port: str) -> str:
    import grp

    try:
        name = grp.getgrgid(os.stat(port).st_gid).gr_name
    except (KeyError, OSError):
        return "dialout"
    return "dialout" if name == "root" else name
