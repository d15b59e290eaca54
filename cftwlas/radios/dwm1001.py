"""Qorvo DWM1001 and MDEK1001: the lines of the PANS shell's `lec` command.

DIST,2,AN0,1A2B,0.00,0.00,2.50,3.41,AN1,0C7D,6.00,0.00,2.50,4.87,POS,2.10,1.95,0.80,64
"""

import re
from collections.abc import Mapping, Sequence

from cftwlas.radios.parser import Frame, TextParser
from cftwlas.records import Anchor, Range

_COORDINATE = r"(-?\d{1,7}(?:\.\d{1,6})?)"
# There is no checksum, but a range always has its two decimals: most lost digits show.
_GROUP = re.compile(
    rf",AN\d,([0-9A-Fa-f]{{4}}),{_COORDINATE},{_COORDINATE},{_COORDINATE},(-?\d{{1,5}}\.\d{{2,6}})"
)
_LINE = re.compile(rf"DIST,(?P<count>\d)(?P<groups>(?:{_GROUP.pattern})*)(?:,POS,.*)?\s*")


class Dwm1001Parser(TextParser):
    """Reads the ranges and the anchors' positions, and leaves the module's own position aside."""

    OPENING = b"DIST,"

    def _decode(self, text: str, time_ns: int) -> Frame | None:
        line = _LINE.fullmatch(text)
        if line is None:
            return None
        groups = _GROUP.findall(line["groups"])
        if len(groups) != int(line["count"]):
            return None
        cycle = self._own_cycle()
        return Frame(
            tuple(Range(time_ns, self.tag, cycle, group[0], float(group[4])) for group in groups),
            tuple(Anchor(name, float(x), float(y), float(z)) for name, x, y, z, _ in groups),
        )


def encode(cycle: Sequence[Range], anchors: Mapping[str, Anchor]) -> bytes:
    """The line of a module whose own location engine is off."""
    fields = [f"DIST,{len(cycle)}"]
    for slot, answer in enumerate(cycle):
        anchor = anchors.get(answer.anchor, Anchor(answer.anchor, 0.0, 0.0))
        place = f"{anchor.x:.2f},{anchor.y:.2f},{anchor.z or 0.0:.2f}"
        fields.append(f"AN{slot},{anchor.id},{place},{answer.range:.2f}")
    return ",".join(fields).encode() + b"\r\n"
