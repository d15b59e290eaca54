"""What each simulated radio can say, and how it says it. The tests hold it against the parsers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from cftwlas.radios.binary import Binary
from cftwlas.radios.fields import DW_MODULUS, NO_ANCHOR, double_sided_range
from cftwlas.radios.formats import FORMATS
from cftwlas.records import MAX_ANCHORS, MAX_ANSWERS, MAX_TAGS, Anchor, Answer, Exchange, Range

SLOTS = 8
NS_PER_MS = 1_000_000
WEAKEST_DBM = -127.5  # that a byte of half decibels holds
ANCHOR_ROLE, TAG_ROLE = 1, 2  # LinkTrack's

Anchors = Mapping[str, Anchor]


@dataclass(frozen=True)
class Speech:
    """`encode` is given a cycle, or one answer if the format has a frame for each."""

    encode: Callable[[Sequence[Any], Anchors], bytes]
    id_pattern: str
    nth_id: Callable[[int], str] = str
    most_answers: int = MAX_ANSWERS
    most_anchors: int = MAX_ANCHORS
    most_tags: int = 1  # on one port
    decimals: int = 2  # of a range in metres
    powers: tuple[str, ...] = ()
    has_stamps: bool = False


def _entry(answer: Range, anchors: Anchors, slot: int) -> dict[str, Any]:
    anchor = anchors.get(answer.anchor, Anchor(answer.anchor, 0.0, 0.0))
    return answer._asdict() | {
        "slot": slot,
        "range_cm": round(answer.range * 100),
        "range_mm": round(answer.range * 1000),
        "xyz": f"{anchor.x:.2f},{anchor.y:.2f},{anchor.z or 0.0:.2f}",
        "role": ANCHOR_ROLE,
        "rx_power": max(answer.rx_power, WEAKEST_DBM),
        "first_path_power": max(answer.first_path_power, WEAKEST_DBM),
    }


def _head(cycle: Sequence[Range]) -> dict[str, Any]:
    first = cycle[0]
    return {
        "tag": first.tag,
        "role": TAG_ROLE,
        "count": len(cycle),
        "sequence": first.cycle or 0,
        "time_ms": first.time_ns // NS_PER_MS % 2**32,
    }


def _slots(cycle: Sequence[Range]) -> dict[str, Any]:
    """For a radio whose anchors' ids are the numbers of their slots."""
    by_slot = {int(answer.anchor): round(answer.range * 1000) for answer in cycle}
    return {
        "mask": sum(1 << slot for slot in by_slot),
        "range_mm": [by_slot.get(slot, 0) for slot in range(SLOTS)],
    }


def _text(frame: str, entry: str, between: str = "") -> Callable[[Sequence[Range], Anchors], bytes]:
    def encode(cycle: Sequence[Range], anchors: Anchors) -> bytes:
        entries = (entry.format(**_entry(one, anchors, slot)) for slot, one in enumerate(cycle))
        return frame.format(between.join(entries), **_head(cycle)).encode() + b"\r\n"

    return encode


def _binary(name: str, cycle: Sequence[Range], anchors: Anchors) -> bytes:
    syntax = FORMATS[name].parser
    assert isinstance(syntax, Binary)
    if syntax.entry:
        return syntax.pack(_head(cycle), [_entry(answer, anchors, 0) for answer in cycle])
    return syntax.pack(_head(cycle) | _slots(cycle), [])


def _mauwb(cycle: Sequence[Range], anchors: Anchors) -> bytes:
    spare = SLOTS - len(cycle)
    ranges = ",".join([str(round(answer.range * 100)) for answer in cycle] + ["0"] * spare)
    ids = ",".join([answer.anchor for answer in cycle] + [NO_ANCHOR] * spare)
    head = f"tid:{cycle[0].tag},mask:{2 ** len(cycle) - 1:02X},seq:{(cycle[0].cycle or 0) % 256}"
    return f"AT+RANGE={head},range:({ranges}),ancid:({ids})\r\n".encode()


def _mauwb_json(cycle: Sequence[Range], anchors: Anchors) -> bytes:
    ranges = ",".join(str(round(mm / 10)) for mm in _slots(cycle)["range_mm"])
    return f'{{"id":{cycle[0].tag},"range":[{ranges}]}}\r\n'.encode()


def _trek1000(cycle: Sequence[Range], anchors: Anchors) -> bytes:
    head, slots = _head(cycle), _slots(cycle)
    ranges = " ".join(f"{mm:08x}" for mm in slots["range_mm"][:4])
    counts = f"{head['sequence'] % 2**16:04x} {head['sequence'] % 256:02x}"
    time_ms = (head["time_ms"] + 1000) % 2**32  # it has been on for a while; zero means no clock
    return f"mc {slots['mask']:02x} {ranges} {counts} {time_ms:08x} t{head['tag']}:0\r\n".encode()


def six_stamps(answer: Exchange) -> tuple[int, ...]:
    """An exchange, and a final message that follows after the same delay and shows its drift."""
    final_tx = answer.response_rx + (answer.response_tx - answer.request_rx) % DW_MODULUS
    at_anchor = round((final_tx - answer.request_tx) % DW_MODULUS / (1 + answer.drift))
    return (*answer[4:8], final_tx % DW_MODULUS, (answer.request_rx + at_anchor) % DW_MODULUS)


def _lps_node(cycle: Sequence[Exchange], anchors: Anchors) -> bytes:
    (answer,) = cycle
    stamps = six_stamps(answer)
    lines = (
        f"Interrogating anchor {answer.anchor}",
        *(f"{sent:010x} {heard:010x}" for sent, heard in zip(stamps[::2], stamps[1::2])),
        f"distance {answer.anchor}: {int(double_sided_range(stamps) * 1000):5d}mm",
    )
    return "".join(f"{line}\r\n" for line in lines).encode()


def csv_row(answer: Answer) -> bytes:
    """Without the zeros at its end that mean "not measured"."""
    fields = list(answer[1:])
    while len(fields) > len(answer) - len(answer._field_defaults) - 1 and not fields[-1]:
        fields.pop()
    return (",".join("" if field is None else str(field) for field in fields) + "\r\n").encode()


_four_hex = partial(Speech, id_pattern="[1-9A-F][0-9A-F]{3}", nth_id=lambda n: f"{0xA001 + n:04X}")
_dwm1001 = partial(_four_hex, id_pattern="[0-9A-F]{4}", most_answers=4)
_dwm3001 = partial(
    Speech, id_pattern="0x[0-9a-f]{4}", nth_id=lambda n: f"0x{n + 1:04x}", most_answers=8
)
_one_byte = partial(Speech, id_pattern=r"1\d\d|[1-9]?\d", most_anchors=255, decimals=3)
_eight_slots = partial(Speech, id_pattern="[0-7]", most_anchors=SLOTS, decimals=3)
_BOTH_POWERS = ("rx_power", "first_path_power")

# Of all formats but csv, which can say anything.
SPEECH = {
    "dwm1001": _dwm1001(_text("DIST,{count}{}", ",AN{slot},{anchor},{xyz},{range:.2f}")),
    "dwm1001-les": _dwm1001(_text("{}", "{anchor}[{xyz}]={range:.2f} ")),
    "mauwb": Speech(_mauwb, r"0|[1-9]\d{0,4}", most_answers=SLOTS, most_tags=MAX_TAGS),
    "mauwb-json": _eight_slots(_mauwb_json, most_tags=MAX_TAGS, decimals=2),
    "dwm3001": _dwm3001(
        _text(
            "SESSION_INFO_NTF: {{session_handle=1, sequence_number={sequence}, "
            "block_index={sequence}, n_measurements={count}{}}}",
            '\r\n\r [mac_address={anchor}, status="SUCCESS", distance[cm]={range_cm}]', ";",
        )
    ),
    "dwm3001-json": _dwm3001(
        _text(
            '{{"Block":{sequence}, "results":[{}]}}',
            '{{"Addr":"{anchor}","Status":"Ok","D_cm":{range_cm}}}', ",",
        )
    ),
    "dw1000ranging": _four_hex(
        _text("{}", "from: {anchor}\t Range: {range:.2f} m\t RX power: {rx_power:.2f} dBm"),
        powers=("rx_power",),
    ),
    "makerfabs-links": _four_hex(
        _text('{{"links":[{}]}}', '{{"A":"{anchor}","R":"{range:.1f}"}}', ","), decimals=1
    ),
    "trek1000": Speech(_trek1000, "[0-3]", most_anchors=4, most_tags=8, decimals=3),
    "ryuw122": Speech(
        _text("{}", "+ANCHOR_RCV={anchor},3,ACK,{range_cm} cm"),
        r"\w{8}", lambda n: f"FIX{n + 1:05}"
    ),
    "lps-node": _one_byte(_lps_node, has_stamps=True),
    "bu01": Speech(_text("{}", "an{anchor}:{range:.2f}m"), "[0-3]", most_anchors=4),
    "bu03-uart": _eight_slots(partial(_binary, "bu03-uart")),
    "bu03-usb": _eight_slots(partial(_binary, "bu03-usb"), most_tags=MAX_TAGS),
    "linktrack": _one_byte(partial(_binary, "linktrack"), powers=_BOTH_POWERS),
    "linktrack-node2": _one_byte(partial(_binary, "linktrack-node2"), powers=_BOTH_POWERS),
    "linktrack-tag0": _eight_slots(partial(_binary, "linktrack-tag0")),
}  # fmt: skip
