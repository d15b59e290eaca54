"""The keys of a scenario file in words, from where they are stated."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import fields

from cftwlas.settings import Spec
from cftwlas.simulation.scenario import FAULT_KINDS, Fault, Odometry, Radio, Scenario, Tag

_SECTIONS = {"": Scenario, "tags": Tag, "radio": Radio, "odometry": Odometry, "faults": Fault}
# Those that the loader reads by itself.
_OTHERS = {
    Scenario: {
        "anchors": "`id: [x, y, z]` or `id: [x, y]` for each, or the path of an anchor file, "
        "whose `bias` and `sigma` are then played too.",
        "tags": "A list, each with `position`, `waypoints` or `rides_with`. The word `anchors` "
        "makes the anchors range to each other, for `cftwlas survey`.",
        "odometry": "Even if empty, it gives the first tag's robot wheels and an IMU. The robot "
        "stays level and slides a little in turns, so the wheels report a sideways speed too.",
        "parameters": "Any of the localizer's settings.",
    },
    Tag: {"position": "Where it rests. (m)", "waypoints": "A loop that it drives. (m)"},
    Fault: {"value": "The false range. (m)", "by": "How far it is moved: [x, y, z]. (m)"},
}


def lines() -> Iterator[str]:
    for section, kind in _SECTIONS.items():
        if section:
            yield f"\n{section}:"
        stated = {f.name: _words(f.metadata["spec"], f.default) for f in fields(kind) if f.metadata}
        for name, text in {**_OTHERS.get(kind, {}), **stated}.items():
            yield _entry(f"{'  ' * bool(section)}{name}", text)
    yield "\nkinds of fault, and their keys:"
    for name, (plays, needed, optional) in FAULT_KINDS.items():
        keys = [*(f"{key} (required)" for key in needed), *optional]
        yield _entry(f"  {name}", f"{plays} ({', '.join(keys)})")


def _entry(name: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=name.ljust(23), subsequent_indent=" " * 23)


def _words(spec: Spec, default: object) -> str:
    notes = [", ".join(spec.choices), spec.unit]
    if isinstance(default, tuple):
        notes.append(f"default [{', '.join(f'{one:g}' for one in default)}]" * bool(default))
    elif default not in ("", None, math.inf):
        shown = f"{default:g}" if isinstance(default, float) else str(default).lower()
        notes.append(f"default {shown}")
    return f"{spec.help} ({'; '.join(filter(None, notes))})".removesuffix(" ()")
