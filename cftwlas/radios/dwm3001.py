"""Qorvo DWM3001CDK: the ranging reports of its command-line firmware.

SESSION_INFO_NTF: {session_handle=1, sequence_number=12, block_index=12, n_measurements=2
 [mac_address=0x0001, status="SUCCESS", distance[cm]=233];
 [mac_address=0x0002, status="RX_TIMEOUT"]}
"""

import re
from collections.abc import Mapping, Sequence

from cftwlas.radios.parser import CYCLE_MODULUS, Frame, TextParser
from cftwlas.records import MAX_ANSWERS, Anchor, Range

_HEAD = re.compile(
    r"SESSION_INFO_NTF: ?\{session_handle=\w+, ?sequence_number=(?P<sequence>\d{1,10}),"
    r" ?block_index=\d+, ?n_measurements=(?P<count>\d{1,3})\b"
)
_ENTRY = re.compile(
    r'\[mac_address=(?P<anchor>0x[0-9A-Fa-f]{4}), ?status="(?P<status>\w+)"'
    r"(?:, ?distance\[cm\]=(?P<cm>-?\d{1,9}))?"
    r"(?P<more>(?:,\s*\w+(?:\[\w+\])?=[-\w.]+)*)\]"  # angles and power, when they are measured
)
_POWER = re.compile(r"RSSI\[dBm\]=(-?\d{1,3}(?:\.\d+)?)")


class Dwm3001Parser(TextParser):
    """Reads the initiator, which is the tag. An anchor's id is its address as printed."""

    OPENING = b"SESSION_INFO_NTF:"
    ENDINGS = b"}"

    def _decode(self, text: str, time_ns: int) -> Frame | None:
        head = _HEAD.match(text)
        entries = list(_ENTRY.finditer(text))
        if head is None or not len(entries) == int(head["count"]) <= MAX_ANSWERS:
            return None
        cycle = int(head["sequence"]) % CYCLE_MODULUS
        answers = []
        for entry in entries:
            if entry["status"] != "SUCCESS":
                continue
            if entry["cm"] is None:
                return None
            power = _POWER.search(entry["more"])
            answer = Range(time_ns, self.tag, cycle, entry["anchor"], int(entry["cm"]) / 100)
            answers.append(answer._replace(rx_power=float(power[1])) if power else answer)
        return Frame(tuple(answers))


def encode(cycle: Sequence[Range], anchors: Mapping[str, Anchor]) -> bytes:
    """A report with the firmware's own line breaks."""
    number = cycle[0].cycle or 0
    entries = ";".join(
        f'\r\n\r [mac_address={answer.anchor}, status="SUCCESS", '
        f"distance[cm]={round(answer.range * 100)}]"
        for answer in cycle
    )
    head = f"session_handle=1, sequence_number={number}, block_index={number}"
    return f"SESSION_INFO_NTF: {{{head}, n_measurements={len(cycle)}{entries}}}\r\n".encode()
