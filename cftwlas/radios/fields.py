"""Named fields to answers. Every format, a user's pattern too, is declared in these names.

Of a frame: `tag`, `sequence`, a time, `count` (of its entries), `mask` (of its valid slots).
Of an answer: `anchor`, a range, `rx_power`, `first_path_power`, the anchor's `x`, `y` and `z`, its
`role`, and the six `STAMPS` of double-sided ranging.

A frame holds its answers as entries, as lists with a slot for each anchor, or is one answer itself.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cftwlas.radios.parser import CYCLE_MODULUS, Frame
from cftwlas.records import MAX_ANSWERS, SPEED_OF_LIGHT, Anchor, Answer, Exchange, Range

Fields = Mapping[str, Any]

IDS = ("tag", "anchor")
PER_METRE = {"range": 1, "range_cm": 100, "range_mm": 1000}
NS_PER_UNIT = {"time": 10**9, "time_s": 10**9, "time_ms": 10**6, "time_us": 10**3}
POWERS = ("rx_power", "first_path_power")
STAMPS = ("request_tx", "request_rx", "response_tx", "response_rx", "final_tx", "final_rx")

NO_ANCHOR = "-1"  # in an empty slot
# LinkTrack's plain node and anchor. Each role counts its ids from 0, so a tag would pass for one.
ANCHOR_ROLES = (0, 1)

DW_TICK_S, DW_MODULUS = 1 / 63.8976e9, 2**40  # of the stamps of a DW1000
STAMP_SIGMA_S = 0.15e-9  # the noise of one that it receives
# The range that a radio prints is the only check of its stamps. It rounds, but not by this much.
STAMPS_AGREE_M = 0.05


def frame_of(
    head: Fields, entries: Sequence[Fields] | None, blank: Range, keep_negative: bool = False
) -> Frame | None:
    """The frame, or None if it contradicts itself. `blank` has the time, and stand-in values."""
    entries = _slots(head) if entries is None else entries
    if entries is None or not head.get("count", len(entries)) == len(entries) <= MAX_ANSWERS:
        return None
    cycle = head["sequence"] % CYCLE_MODULUS if "sequence" in head else blank.cycle
    blank = blank._replace(tag=str(head.get("tag", blank.tag)), cycle=cycle)
    answers, anchors = [], []
    for entry in entries:
        anchor, metres = str(entry["anchor"]), _metres(entry)
        if "x" in entry:
            anchors.append(Anchor(anchor, entry["x"], entry["y"], entry["z"]))
        failed = not math.isfinite(metres) or (metres <= 0 and not keep_negative)
        if failed or anchor == NO_ANCHOR or entry.get("role", 0) not in ANCHOR_ROLES:
            continue
        powers = {name: entry[name] for name in POWERS if math.isfinite(entry.get(name, math.nan))}
        ranged = blank._replace(anchor=anchor, range=metres, **powers)
        answer: Answer | None = _exchange(ranged, entry) if STAMPS[0] in entry else ranged
        if answer is None:
            return None
        answers.append(answer)
    if len({answer.anchor for answer in answers}) < len(answers):  # two frames ran into each other
        return None
    times_ns = (round(head[name] * ns) for name, ns in NS_PER_UNIT.items() if name in head)
    return Frame(tuple(answers), tuple(anchors), next(times_ns, None))


def _slots(head: Fields) -> list[Fields] | None:
    lists = {name: values for name, values in head.items() if isinstance(values, list)}
    if not lists:
        return [head]
    if len({len(values) for values in lists.values()}) > 1:
        return None
    return [
        {"anchor": slot, **dict(zip(lists, values))}
        for slot, values in enumerate(zip(*lists.values()))
        if head.get("mask", -1) >> slot & 1
    ]


def _metres(entry: Fields) -> float:
    return next((entry[name] / per for name, per in PER_METRE.items() if name in entry), math.nan)


def _exchange(ranged: Range, entry: Fields) -> Exchange | None:
    """Double-sided ranging as an exchange. Its third message measures the drift."""
    stamps = [entry[name] for name in STAMPS]
    if abs(double_sided_range(stamps) - ranged.range) > STAMPS_AGREE_M:
        return None
    drift, drift_sigma = double_sided_drift(stamps)
    return Exchange(*ranged[:4], *stamps[:4], 0.0, 0.0, drift, drift_sigma)  # type: ignore[call-arg]


def double_sided_drift(stamps: Sequence[int]) -> tuple[float, float]:
    """The tag's rate less the anchor's, from the request to the final message, and its sigma."""
    request_tx, request_rx, _, _, final_tx, final_rx = stamps
    at_tag = (final_tx - request_tx) % DW_MODULUS
    at_anchor = (final_rx - request_rx) % DW_MODULUS or 1
    return at_tag / at_anchor - 1, math.sqrt(2) * STAMP_SIGMA_S / (at_anchor * DW_TICK_S)


def double_sided_range(stamps: Sequence[int]) -> float:
    """In metres, as the firmware works it out."""
    request_tx, request_rx, response_tx, response_rx, final_tx, final_rx = stamps
    round_1, reply_1, round_2, reply_2 = (
        (end - start) % DW_MODULUS
        for start, end in (
            (request_tx, response_rx), (request_rx, response_tx),
            (response_tx, final_rx), (response_rx, final_tx),
        )
    )  # fmt: skip
    flight = (round_1 * round_2 - reply_1 * reply_2) / (round_1 + round_2 + reply_1 + reply_2 or 1)
    return flight * DW_TICK_S * SPEED_OF_LIGHT
