"""The flags of the commands that listen to a radio. They are the driver's parameters."""

import argparse
from typing import Any

from cftwlas.settings import Settings, coerce
from cftwlas.sources import DEFAULTS, OPTIONS

_FLAGS = {"format": "NAME", "pattern": "REGEX", "baud": "N", "send": "TEXT"}


def add_radio(parser: argparse.ArgumentParser) -> None:
    for name, metavar in _FLAGS.items():
        spec = OPTIONS[name]
        text = spec.help + f" One of: {', '.join(spec.choices)}." * bool(spec.choices)
        parser.add_argument(f"--{name}", metavar=metavar, default=DEFAULTS[name], help=text)


def radio_options(port: str, args: argparse.Namespace, settings: Settings) -> dict[str, Any]:
    """For `live_source`."""
    flags = {name: coerce(f"--{name}", OPTIONS[name], getattr(args, name)) for name in _FLAGS}
    shared = {name: getattr(settings, name) for name in ("anchors", "tag_id", "cycle_timeout")}
    return {"port": port, **flags, **shared}
