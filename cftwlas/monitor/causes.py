"""When a tag gets no position, the likely cause, in words."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import uninformed
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.pose import spare_anchors
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.snapshot import Snapshot, search
from cftwlas.frontend.receiver import Received
from cftwlas.results import Faults, Fix, Status, Track

_UNITS = {"millimetres": 1e3, "centimetres": 1e2, "inches": 1 / 0.0254, "feet": 1 / 0.3048}
_TICKS = (1 / 63.8976e9, 1e-9, 1e-12, 1e-15)  # s; Qorvo's, and those that drivers convert to


class Glimpse(NamedTuple):
    """What is kept of a recent cycle."""

    time_ns: int
    status: Status
    track: Track | None
    answers: int
    ranges: Ranges
    request_tx: int | None  # None for ranges
    faults: Faults
    on_anchor_time: bool  # whether its ranges are nothing without the anchors' common time

    @classmethod
    def of(cls, fix: Fix, received: Received, faults: Faults) -> "Glimpse":
        measured = received.measured
        stamp = measured.request_tx if measured and measured.timed else None
        return cls(
            fix.time_ns, fix.status, fix.track, len(fix.links), received.ranges,
            stamp, faults, received.on_anchor_time,
        )  # fmt: skip

    @property
    def placed(self) -> bool:
        return self.status in (Status.OK, Status.UNCHECKED)


def narrow_stamps(recent: Sequence[Glimpse], layout: Layout) -> str:
    """Says so if the stamps wrap earlier than `counter_bits` has it."""
    stamped = [(one.time_ns, one.request_tx) for one in recent if one.request_tx is not None]
    if len(stamped) < 6:
        return ""
    bits = max(ticks for _, ticks in stamped).bit_length()
    falls = sum(later[1] < earlier[1] for earlier, later in pairwise(stamped))
    wraps = (stamped[-1][0] - stamped[0][0]) * 1e-9 / (layout.settings.tick_period * 2**bits)
    if not 0 < bits < layout.settings.counter_bits or (falls < 2 and wraps < 4):
        return ""
    if falls == 0 and _tick_ratio(recent, layout) > 4:
        return ""  # they count on, only slowly
    return (
        f"the time stamps seem to have {bits} bits, but counter_bits is "
        f"{layout.settings.counter_bits}: set counter_bits to {bits}"
    )


def likely_cause(recent: Sequence[Glimpse], layout: Layout) -> tuple[str, str]:
    """A key and a sentence, for a tag whose recent cycles gave no position."""
    settings = layout.settings
    if text := narrow_stamps(recent, layout):
        return "counter_bits", text
    ratio = _tick_ratio(recent, layout)
    if abs(math.log(ratio)) > 0.03:
        return "tick_period", (
            f"by the messages' times a tick lasts about {settings.tick_period * ratio:.3g} s, but "
            f"tick_period is {settings.tick_period:.3g} s"
        )
    usual = statistics.median_low(one.answers for one in recent)
    needed = layout.dims + 1 + recent[-1].ranges.one_way
    if usual < needed:
        advice = "set height if it is known, " if usual == needed - 1 and layout.dims == 3 else ""
        return "too_few_anchors", (
            f"in most cycles at most {usual} anchors answer, and a position needs {needed}: "
            f"{advice}check that anchors are in range and in the anchor file, and that "
            f"cycle_timeout ({settings.cycle_timeout:g} s) is longer than the time between answers"
        )
    usable = [one.ranges for one in recent if len(one.ranges.anchors) >= needed]
    if not usable and recent[-1].ranges.one_way:
        return "impossible", (
            "the arrivals lie further apart than the anchors do, or too few of those are on "
            "network time: check the anchor file and its unit, tick_period and counter_bits, and "
            "that each anchor hears another"
        )
    if not usable:
        stamped = any(one.request_tx is not None for one in recent)
        return "impossible", (
            "the time stamps give no possible range: check tick_period, counter_bits, and that the "
            "four stamps are in the right fields" if stamped else
            "the ranges are zero, negative or not numbers: check the driver"
        )  # fmt: skip
    if swapped := recent[-1].faults.swap:
        return "swapped", (
            f"the ranges fit only if anchors '{swapped[0]}' and '{swapped[1]}' change places: "
            "check their ids in the anchor file"
        )
    two_way = [ranges for ranges in usable[-3:] if not ranges.one_way]
    if two_way and (text := _wrong_unit(two_way, layout, recent[-1].request_tx is not None)):
        return "units", text
    if sum(one.status is Status.BAD_GEOMETRY for one in recent) > len(recent) / 2:
        return "bad_geometry", (
            "the anchors that answer are nearly in a line, or far away and close together: "
            "add one off that line" + (", or set height" if layout.dims == 3 else "")
        )  # fmt: skip
    if name := _lone_misfit(usable, layout) or recent[-1].faults.anchor:
        return "wild_anchor", (
            f"the ranges of anchor '{name}' are far from what the others allow: check that radio, "
            "and its line in the anchor file"
        )
    return "inconsistent", (
        "the ranges do not fit the anchor file: check it for swapped ids and wrong coordinates"
        + ", and run `cftwlas calibrate`, which names such anchors" * (not usable[-1].one_way)
        + ("; check height too" if settings.height is not None else "")
    )


def _tick_ratio(recent: Sequence[Glimpse], layout: Layout) -> float:
    """Host time over the time that the tag's counter shows; 1 where wraps hide it."""
    settings = layout.settings
    span = 1 << settings.counter_bits
    stamped = [(one.time_ns, one.request_tx) for one in recent if one.request_tx is not None]
    pairs = [
        ((later[0] - earlier[0]) * 1e-9, ((later[1] - earlier[1]) % span) * settings.tick_period)
        for earlier, later in pairwise(stamped)
    ]
    pairs = [(host, tag) for host, tag in pairs if host > 0 and tag > 0]
    if len(pairs) < 4 or max(map(max, pairs)) > span * settings.tick_period / 2:
        return 1.0
    ratios = [host / tag for host, tag in pairs]
    ratio = statistics.median(ratios)
    scatter = statistics.median(abs(one / ratio - 1.0) for one in ratios)
    return ratio if abs(math.log(ratio)) > 3.0 * scatter else 1.0


def _snapshot(ranges: Ranges, layout: Layout) -> Snapshot | None:
    return search(ranges, uninformed(layout.settings), layout)


def _lone_misfit(cycles: list[Ranges], layout: Layout) -> str:
    """The one anchor without which nearly every cycle fits, if there is one."""
    blamed: Counter[str] = Counter()
    for ranges in cycles:
        if (found := _snapshot(ranges, layout)) is not None:
            sure = np.flatnonzero(found.weights @ found.left_out > 0.8)
            blamed.update(ranges.anchors[row] for row in sure if len(sure) == 1)
    return next((name for name, count in blamed.items() if count > 0.5 * len(cycles)), "")


def _wrong_unit(cycles: list[Ranges], layout: Layout, stamped: bool) -> str:
    """Tries the ranges against the anchors in other units."""

    def fits(scale: float) -> float:
        """The log odds of the worst cycle against chance, as if the smaller unit were metres."""
        shrink, least = 1.0 / max(scale, 1.0), math.inf
        for ranges in cycles:
            spare = spare_anchors(ranges, layout)
            # With one range to spare, a unit that is only a little off fits by luck too often.
            if spare < 2 and abs(math.log(scale)) < 3.0:
                return -math.inf
            scaled = ranges._replace(
                places=ranges.places * shrink, values=ranges.values * scale * shrink
            )
            found = _snapshot(scaled, layout)
            if found is None or found.left_out[found.best].any() or np.ptp(scaled.values) < 0.5:
                return -math.inf
            least = min(least, found.log_evidence - scaled.log_chance * spare / len(scaled.values))
        return least

    trials = []
    for unit, scale in _UNITS.items():
        trials.append((scale, f"the anchor file seems to be in {unit}: it must be in metres"))
        if not stamped:
            trials.append((1 / scale, f"the ranges seem to be in {unit}: they must be in metres"))
    period = layout.settings.tick_period
    for tick in _TICKS if stamped else ():
        text = f"a tick of {tick:.6g} s would fit, but tick_period is {period:.3g} s"
        trials.append((tick / period, text))
    # Of two that fit alike, the anchor file is the likelier.
    odds, text = max(((fits(scale), text) for scale, text in trials), key=lambda one: one[0])
    return text if odds > 0 else ""
