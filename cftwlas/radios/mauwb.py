"""Makerfabs MaUWB: the reports of its AT firmware, in centimetres.

AT+RANGE=tid:3,mask:07,seq:41,range:(412,655,530,0,0,0,0,0),ancid:(0,1,2,-1,-1,-1,-1,-1)

Older firmware has `rssi:(…)` in place of `ancid:(…)`, and there a slot's number is its anchor's id.
"""

import re
from collections.abc import Mapping, Sequence

from cftwlas.radios.parser import CYCLE_MODULUS, Frame, TextParser
from cftwlas.records import Anchor, Range

SLOTS = 8
EMPTY_SLOT = -1
SEQUENCE_MODULUS = 256

_INTEGERS = r"-?\d{1,9}(?:,-?\d{1,9})*"
_DECIMAL = r"(?:-?\d{1,4}(?:\.\d{1,6})?|-?inf|-?nan)"  # the power of an empty slot is any of these
_LINE = re.compile(
    r"AT\+RANGE=tid:(?P<tag>\d{1,5}),mask:(?:0x)?(?P<mask>[0-9A-Fa-f]{1,2}),seq:(?P<seq>\d{1,10}),"
    rf"range:\((?P<range>{_INTEGERS})\)"
    rf"(?:,rssi:\((?P<rssi>{_DECIMAL}(?:,{_DECIMAL})*)\)|,ancid:\((?P<ancid>{_INTEGERS})\)){{1,2}}"
)


class MauwbParser(TextParser):
    """Reads a tag, or an anchor, which reports for every tag that it hears."""

    OPENING = b"AT+RANGE="

    def _decode(self, text: str, time_ns: int) -> Frame | None:
        line = _LINE.fullmatch(text.replace(" ", ""))
        if line is None:
            return None
        ranges_cm = [int(value) for value in line["range"].split(",")]
        slots = range(len(ranges_cm))
        ids = [int(value) for value in line["ancid"].split(",")] if line["ancid"] else list(slots)
        powers = line["rssi"].split(",") if line["rssi"] else ["0"] * len(slots)
        if not len(ids) == len(powers) == len(slots) <= SLOTS:
            return None
        mask, cycle = int(line["mask"], 16), int(line["seq"]) % CYCLE_MODULUS
        return Frame(
            tuple(
                Range(time_ns, line["tag"], cycle, str(anchor), cm / 100, rx_power=_dbm(power))
                for slot, anchor, cm, power in zip(slots, ids, ranges_cm, powers)
                if mask >> slot & 1 and anchor != EMPTY_SLOT and cm != 0
            )
        )


def _dbm(text: str) -> float:
    return float(text) if text[-1].isdigit() else 0.0


def encode(cycle: Sequence[Range], anchors: Mapping[str, Anchor]) -> bytes:
    """The line of current firmware."""
    spare = SLOTS - len(cycle)
    ranges = ",".join([str(round(answer.range * 100)) for answer in cycle] + ["0"] * spare)
    ids = ",".join([answer.anchor for answer in cycle] + [str(EMPTY_SLOT)] * spare)
    sequence = (cycle[0].cycle or 0) % SEQUENCE_MODULUS
    head = f"AT+RANGE=tid:{cycle[0].tag},mask:{2 ** len(cycle) - 1:02X},seq:{sequence}"
    return f"{head},range:({ranges}),ancid:({ids})\r\n".encode()
