"""The formats that a radio may speak, and the options of whatever listens to one."""

from dataclasses import dataclass

from cftwlas.radios import dwm1001, dwm3001, linktrack, mauwb, rows
from cftwlas.radios.parser import Parser
from cftwlas.settings import SPECS, Settings, Spec

DEFAULT_TAG = "0"


@dataclass(frozen=True)
class Format:
    """How one kind of radio is read."""

    name: str
    parser: type[Parser]
    when_silent: str  # what to try when the port is open and no frame comes
    baud: int = 115200
    rate_hz: float = 10.0  # the usual one of its cycles
    counts_cycles: bool = False  # whether a gap in `cycle` shows how many were lost
    frame_is_cycle: bool = True
    has_shell: bool = False  # that must be asked to start the stream


FORMATS = {
    entry.name: entry
    for entry in (
        Format(
            "csv",
            rows.RowParser,
            "check that the firmware prints a line for each answer",
            frame_is_cycle=False,
        ),
        Format(
            "dwm1001",
            dwm1001.Dwm1001Parser,
            "check that this module is a tag, in the network of its anchors; a tag at rest may "
            "send one line in 10 s, and one whose shell was left open takes 11 s to start",
            has_shell=True,
        ),
        Format(
            "mauwb",
            mauwb.MauwbParser,
            "check that reports are on (AT+SETRPT=1), and that the board's sketch passes them on",
            counts_cycles=True,
        ),
        Format(
            "dwm3001",
            dwm3001.Dwm3001Parser,
            "start ranging on the tag with INITF, and keep it over a restart with SETAPP and SAVE",
            rate_hz=5.0,
            counts_cycles=True,
        ),
        Format(
            "linktrack",
            linktrack.LinktrackParser,
            "check in NAssistant that this module is a tag, with the protocol Node_Frame3",
            baud=921600,
        ),
    )
}

# The driver's parameters, and the flags of `cftwlas record`.
OPTIONS = {
    "port": Spec("text", "The radio's serial port, such as /dev/ttyACM0."),
    "format": Spec("text", "What the radio speaks.", choices=tuple(FORMATS)),
    "baud": Spec("int", "Speed of the port; 0 is the format's own.", "bit/s", bounds=(0, 2e7)),
    "tag_id": Spec("id", f"The tag's id where the radio gives none; empty is '{DEFAULT_TAG}'."),
    "cycle_timeout": SPECS["cycle_timeout"],
}
DEFAULTS = {
    "port": "",
    "format": "",
    "baud": 0,
    "tag_id": "",
    "cycle_timeout": Settings.cycle_timeout,
}
