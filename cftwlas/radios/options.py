"""The options of whatever listens to a radio: the driver's parameters, and `record`'s flags."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Any

from cftwlas.errors import InputError
from cftwlas.radios.detection import AUTO
from cftwlas.radios.formats import DEFAULT_TAG, FORMATS, Format
from cftwlas.records import Anchor
from cftwlas.settings import SPECS, Settings, Spec

if TYPE_CHECKING:
    from cftwlas.radios.connection import Connection
    from cftwlas.radios.network import Listener

CHOICES = {**FORMATS, AUTO.name: AUTO}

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


def chosen_format(name: str, pattern: str) -> Format:
    if not pattern:
        return CHOICES[name]
    if name != AUTO.name:
        raise InputError("give either a format or a pattern, not both")
    from cftwlas.radios.pattern import pattern_format

    return pattern_format(pattern)


def is_address(port: str) -> bool:
    return "://" in port


def live_source(
    values: Mapping[str, Any], patient: bool = False, clock_ns: Callable[[], int] = time.time_ns
) -> "Connection | Listener":
    """What reads the port that these checked `OPTIONS` name. It opens when it is first polled."""
    from cftwlas.files.anchors import read_anchors
    from cftwlas.radios.connection import Connection
    from cftwlas.radios.network import Listener
    from cftwlas.radios.receiver import Receiver
    from cftwlas.radios.starters import Script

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
