"""When a tag gets no position, the likely cause, in words."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cftwlas.layout import Layout
from cftwlas.pipeline.integrity import Problem
from cftwlas.results import Link, Status

_UNITS = {"millimetres": 1e3, "centimetres": 1e2, "inches": 1 / 0.0254, "feet": 1 / 0.3048}
_TICKS = (1 / 63.8976e9, 1e-9, 1e-12, 1e-15)  # s; Qorvo's, and those that drivers convert to


class Glimpse(NamedTuple):
    """What is kept of a recent cycle."""

    time_ns: int
    status: Status
    links: list[Link]
    request_tx: int | None  # None for ranges


def narrow_stamps(recent: Sequence[Glimpse], site: Layout) -> str:
    """Says so if the stamps wrap earlier than `counter_bits` has it."""
    stamped = [(one.time_ns, one.request_tx) for one in recent if one.request_tx is not None]
    if len(stamped) < 6:
        return ""
    bits = max(ticks for _, ticks in stamped).bit_length()
    falls = sum(later[1] < earlier[1] for earlier, later in pairwise(stamped))
    wraps = (stamped[-1][0] - stamped[0][0]) * 1e-9 / (site.settings.tick_period * 2**bits)
    if not 0 < bits < site.settings.counter_bits or (falls < 2 and wraps < 4):
        return ""
    if falls == 0 and _tick_ratio(recent, site) > 4:
        return ""  # they count on, only slowly
    return (
        f"the time stamps seem to have {bits} bits, but counter_bits is "
        f"{site.settings.counter_bits}: set counter_bits to {bits}"
    )


def likely_cause(recent: Sequence[Glimpse], site: Layout) -> tuple[str, str]:
    """A key and a sentence, for a tag whose recent cycles gave no position."""
    settings = site.settings
    if text := narrow_stamps(recent, site):
        return "counter_bits", text
    ratio = _tick_ratio(recent, site)
    if abs(math.log(ratio)) > 0.03:
        return "tick_period", (
            f"by the messages' times a tick lasts about {settings.tick_period * ratio:.3g} s, but "
            f"tick_period is {settings.tick_period:.3g} s"
        )
    usual = statistics.median_low(len(one.links) for one in recent)
    needed = site.dims + 1
    if usual < needed:
        advice = "set height if it is known, " if usual == 3 else ""
        return "too_few_anchors", (
            f"in most cycles at most {usual} anchors answer, and a position needs {needed}: "
            f"{advice}check that anchors are in range and in the anchor file, and that "
            f"cycle_timeout ({settings.cycle_timeout:g} s) is longer than the time between answers"
        )
    usable = [[link for link in one.links if link.excluded != "impossible"] for one in recent]
    usable = [[link for link in links if link.range == link.range] for links in usable]
    usable = [links for links in usable if len(links) >= needed]
    if not usable:
        stamped = any(one.request_tx is not None for one in recent)
        return "impossible", (
            "the time stamps give no possible range: check tick_period, counter_bits, and that the "
            "four stamps are in the right fields" if stamped else
            "the ranges are zero, negative or not numbers: check the driver"
        )  # fmt: skip
    if text := _wrong_unit(usable[-3:], site, recent[-1].request_tx is not None):
        return "units", text
    if sum(one.status is Status.BAD_GEOMETRY for one in recent) > len(recent) / 2:
        return "bad_geometry", (
            "the anchors that answer are nearly in a line, or far away and close together: "
            "add one off that line" + (", or set height" if site.dims == 3 else "")
        )  # fmt: skip
    return "inconsistent", (
        "the ranges do not fit the anchor file: check it for swapped ids and wrong coordinates, "
        "and run `cftwlas calibrate`, which names such anchors"
        + ("; check height too" if settings.height is not None else "")
    )


def _tick_ratio(recent: Sequence[Glimpse], site: Layout) -> float:
    """Host time over the time that the tag's counter shows; 1 where wraps hide it."""
    settings = site.settings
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


def _wrong_unit(cycles: list[list[Link]], site: Layout, stamped: bool) -> str:
    """Tries the ranges against the anchors in other units."""

    def misfit(scale: float) -> float:
        """In the ranges' own sigmas, as if the smaller of the two were in metres."""
        total = 0.0
        for links in cycles:
            wider = max(scale, 1.0)
            scaled = [replace(k, range=k.range * scale, sigma=k.sigma * wider) for k in links]
            with np.errstate(all="ignore"):
                fit = Problem.of_ranges(site, scaled).fit()
            # Against the ranges' size, since a larger sigma forgives any error.
            size = statistics.median(link.range / link.sigma for link in scaled)
            total += fit.cost / (size * size + 1.0) if fit.cost == fit.cost else math.inf
        return total

    trials = []
    for unit, scale in _UNITS.items():
        trials.append((scale, f"the anchor file seems to be in {unit}: it must be in metres"))
        if not stamped:
            trials.append((1 / scale, f"the ranges seem to be in {unit}: they must be in metres"))
    period = site.settings.tick_period
    for tick in _TICKS if stamped else ():
        text = f"a tick of {tick:.6g} s would fit, but tick_period is {period:.3g} s"
        trials.append((tick / period, text))
    # Of two that fit alike, the anchor file is the likelier.
    least, text = min(((misfit(scale), text) for scale, text in trials), key=lambda one: one[0])
    return text if least < 0.05 * len(cycles) and 10.0 * least < misfit(1.0) else ""
