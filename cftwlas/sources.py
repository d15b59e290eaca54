"""Opens whatever the user names: a log, a bag, a radio's capture, a serial port or an address."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.clues import Clues
from cftwlas.files.logs import read_entries
from cftwlas.files.text import OtherKind, PathLike, Progress
from cftwlas.radios.capture import capture_cycles
from cftwlas.radios.connection import Connection
from cftwlas.radios.detection import AUTO
from cftwlas.radios.diagnosis import is_port
from cftwlas.radios.formats import DEFAULT_TAG, FORMATS, Format
from cftwlas.radios.network import Listener
from cftwlas.radios.pattern import pattern_format
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.starters import Script
from cftwlas.records import Anchor, Entry
from cftwlas.settings import SPECS, Settings, Spec

LiveSource = Connection | Listener

CHOICES = {**FORMATS, AUTO.name: AUTO}

# Of whatever listens to a radio: the driver's parameters, and the commands' flags.
OPTIONS = {
    "port": Spec(
        "text",
        "The radio's serial port, such as /dev/ttyACM0, or udp://ADDRESS:PORT or "
        "tcp://ADDRESS:PORT to listen on.",
    ),
    "format": Spec("text", "What the radio speaks; auto finds out.", choices=tuple(CHOICES)),
    "pattern": Spec(
        "text",
        "In place of a format, a regular expression with the groups anchor, and range, range_cm "
        "or range_mm; optionally tag, rx_power, first_path_power, and time, time_ms or time_us.",
    ),
    "baud": Spec("int", "Speed of the port; 0 finds it.", "bit/s", bounds=(0, 2e7)),
    "send": Spec("text", "Commands that start the radio, with ; between, typed when it is silent."),
    "anchors": Spec("text", "The anchor file, whose ids a RYUW122 is to poll."),
    "tag_id": Spec("id", f"The tag's id where the radio gives none; empty is '{DEFAULT_TAG}'."),
    "cycle_timeout": SPECS["cycle_timeout"],
}
DEFAULTS = {
    **dict.fromkeys(OPTIONS, ""),
    "format": AUTO.name,
    "baud": 0,
    "cycle_timeout": Settings.cycle_timeout,
}


def read_log(
    path: PathLike,
    anchors: Sequence[Anchor] = (),
    *,
    columns: str = "",
    settings: Settings | None = None,
) -> Iterator[Entry]:
    """The messages of a log, a bag or a radio's capture, read as they are asked for.

    For a file from another program, `anchors` help to find the ids and the unit, and `columns`
    names what cannot be guessed, as --columns does. Ranges without a tag get the `tag_id` of
    `settings`. A file that is no log raises InputError at once. Damaged rows are skipped, with
    one warning.
    """
    return open_log(path, Clues.of(anchors, columns, settings))


def open_log(
    path: PathLike, clues: Clues, progress: Progress | None = None, skip_large: bool = False
) -> Iterator[Entry]:
    """As `read_log`. With `skip_large`, a row past a limit is skipped rather than refused."""
    try:
        return read_entries(path, clues, progress, skip_large)
    except OtherKind:
        if clues.columns or not (cycles := capture_cycles(path, progress, clues.settings)):
            raise
        return cycles


def chosen_format(name: str, pattern: str) -> Format:
    if not pattern:
        return CHOICES[name]
    if name != AUTO.name:
        raise InputError("give either a format or a pattern, not both")
    return pattern_format(pattern)


def is_address(port: str) -> bool:
    return "://" in port


def is_live(name: str) -> bool:
    """Whether this is an address, a port or the name of one that is unplugged, and no file."""
    return is_address(name) or is_port(name) or not os.path.exists(name)


def live_source(
    values: Mapping[str, Any], patient: bool = False, clock_ns: Callable[[], int] = time.time_ns
) -> LiveSource:
    """What reads the port that these checked `OPTIONS` name. It opens when it is first polled."""
    form = chosen_format(values["format"], values["pattern"])

    def receiver(tag_id: str) -> Receiver:
        return Receiver(form, tag_id, values["cycle_timeout"], patient)

    if is_address(values["port"]):
        if values["send"]:
            raise InputError("send is for a serial port; on the network we only listen")
        return Listener(values["port"], values["tag_id"], receiver, clock_ns)
    anchors: Sequence[Anchor] = []
    # A parameter file that is shared with the localizer may name anchors that nothing here needs.
    with nullcontext() if form.name == "ryuw122" else suppress(InputError):
        anchors = read_anchors(values["anchors"]) if values["anchors"] else []
    commands = filter(None, map(str.strip, values["send"].split(";")))
    script = Script(tuple(commands), tuple(anchor.id for anchor in anchors))
    return Connection(values["port"], values["baud"], receiver(values["tag_id"]), clock_ns, script)
