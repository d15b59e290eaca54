"""Why bytes that keep coming hold no frame, and why a port does not open, in plain words."""

import errno
import os
import re
import stat

from cftwlas.radios import linktrack
from cftwlas.radios.formats import DEFAULT_TAG, FORMATS, Format

SAMPLE_BYTES = 4096  # enough for several frames of any kind

# Text read at a wrong speed is printable only by chance, which is well under this share.
TEXT_SHARE = 0.9
QUOTED_CHARACTERS = 80
LISTED_PORTS = 8
COMMON_BAUDS = (115200, 921600, 460800, 230400, 57600, 9600)

_NOT_TEXT = re.compile(rb"[^ -~\r\n\t]")
_DWM1001_SHELL = re.compile(rb"dwm>|\x40\x01\x01")  # its prompt, or its refusal outside the shell


def explain_bytes(sample: bytes, expected: Format, baud: int | None) -> str:
    """The likely cause, and its cure. `baud` is None for bytes from a file."""
    for other in FORMATS.values():
        parser = other.parser(DEFAULT_TAG)
        if other is not expected and parser.feed(sample, 0) + parser.finish():
            return f"the radio speaks {other.name}, not {expected.name}: set format to {other.name}"
    if linktrack.speaks_another_protocol(sample):
        return (
            "these are LinkTrack frames of another protocol: choose Node_Frame3 in NAssistant, "
            "with format linktrack"
        )
    lead = f"no {expected.name} frame in what comes"
    if expected.has_shell and _DWM1001_SHELL.search(sample):
        return f"{lead}: {expected.when_silent}"
    if len(_NOT_TEXT.findall(sample)) <= (1 - TEXT_SHARE) * len(sample):
        line = max(_NOT_TEXT.sub(b"?", sample).splitlines(), key=len, default=b"")
        return (
            f"{lead}, which is text such as '{line[:QUOTED_CHARACTERS].decode()}': check format "
            f"({', '.join(FORMATS)}); if it is right, {expected.when_silent}"
        )
    if baud is None:
        return f"{lead}, which looks like noise: was it captured at {expected.baud} baud?"
    others = [f"{rate}" for rate in dict.fromkeys((expected.baud, *COMMON_BAUDS)) if rate != baud]
    return (
        f"{lead}, which looks like noise at {baud} baud: set baud to the radio's rate (try "
        f"{', '.join(others)}), and check format"
    )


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
    if not is_port(port):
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
