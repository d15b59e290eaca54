"""Tells the unit of times, ranges and anchors from their values, where a file does not name it.

Seconds and metres stand wherever they are possible. Whatever else is taken, is said.
"""

import logging
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from statistics import median

from cftwlas.errors import InputError
from cftwlas.files.cells import METRES_PER, PLACES_OF, number_or_nan
from cftwlas.files.text import PathLike
from cftwlas.records import Anchor

UNIX_S = (1e9, 4e9)  # from 2001 to 2096
LONGEST_PERIOD_S = 3600.0  # between two ranges of one link
USUAL_PERIOD_S = 5.0  # few radios are slower than this, or a thousand times as fast
SLOW_PERIOD = 10  # a count that rises by this much in a cycle does not count seconds
REACH_M = 100.0  # UWB seldom reaches further, so anchors seldom stand further apart
ROOM_M = 3.0  # anchors that are closer together are on a vehicle or a frame
_SLACK_M = 0.5  # by which noise and motion may break a triangle's inequalities
_TIME_UNITS = ("s", "ms", "us", "ns")
_log = logging.getLogger(__name__)


def steps(times: Iterable[tuple[Hashable, float]]) -> list[float]:
    """How far the time moves from each sample of a link to its next."""
    latest: dict[Hashable, float] = {}
    result = []
    for link, time in times:
        if link in latest:
            result.append(time - latest[link])
        latest[link] = time
    return result


def time_unit(path: PathLike, name: str, cells: Sequence[tuple[Hashable, str]]) -> str:
    """The unit of the column `name`, from its first cells and the link that each is of."""
    times = [(link, t) for link, text in cells if math.isfinite(t := number_or_nan(text))]
    if 2 * len(times) <= len(cells):
        return "s"  # dates, or numbers with their own unit
    size = median(abs(time) for _, time in times)
    period = median([step for step in steps(times) if step > 0] or [0])
    seconds_per = {unit: 10.0 ** (PLACES_OF[unit] - 9) for unit in _TIME_UNITS}
    for unit, scale in seconds_per.items():
        if UNIX_S[0] <= size * scale < UNIX_S[1] and period * scale <= LONGEST_PERIOD_S:
            if unit != "s":
                _log.info("%s: '%s' is Unix time in %s", path, name, unit)
            return unit

    # A counter is whole. Seconds that are written as 10.0 are so only when they are round too.
    whole = sum(time.is_integer() for _, time in times) > 0.9 * len(times)
    counted = whole and (cells[0][1].isdigit() or bool(period and times[0][1] % period))
    # Were these seconds, no two answers would share a cycle.
    gaps = [later - time for (_, time), (_, later) in pairwise(times)]
    scattered = period >= 2 * SLOW_PERIOD and 1 < median(gaps) < period
    rise = f"{path}: '{name}' names no unit, and rises by {period:g} from cycle to cycle"
    advice = "add the unit to its name, or to --columns, as in time[%s]"
    if period >= SLOW_PERIOD and (counted or scattered or period > LONGEST_PERIOD_S):
        unit = next((u for u in ("ms", "us") if period * seconds_per[u] <= USUAL_PERIOD_S), "ns")
        _log.warning("%s, so it is read as %s; if that is wrong, %s", rise, unit, advice % "s")
        return unit
    if period >= (2 if counted else 2 * SLOW_PERIOD):
        _log.warning("%s. It is read as seconds; if that is wrong, %s", rise, advice % "ms")
    return "s"


def range_unit(
    path: PathLike,
    name: str,
    unit: str,
    cells: Sequence[tuple[str, str, str]],
    anchors: Mapping[str, Anchor],
) -> str:
    """The unit of the column `name`, from its first cells, each with its tag and anchor.

    `unit` is the one that is named, if any. Ranges that show the anchors' unit to be wrong are
    refused.
    """
    ranges = [(t, a, r) for t, a, text in cells if 0 < (r := number_or_nan(text)) < math.inf]
    if not ranges:
        return unit or "m"
    size = median(r for _, _, r in ranges)
    sides = _triangles(ranges, anchors)
    span = median([base for base, _, _ in sides] or [0])

    def fits(scale: float) -> bool:
        closed = sum(
            scale * abs(one - other) - _SLACK_M <= base <= scale * (one + other) + _SLACK_M
            for base, one, other in sides
        )
        return closed > 0.7 * len(sides)

    scale = METRES_PER[unit or "m"]
    if span > REACH_M and size * scale < span / 20:
        raise InputError(
            f"{path}: its ranges are about {size * scale:.3g} m, and the anchors stand {span:.0f} "
            "m apart. If the anchor file is in mm or cm, say so in it, as in x_cm or 'unit: cm'"
        )
    if unit:
        return unit

    about = f"{path}: '{name}' names no unit, and its ranges are about {size:.0f}"
    advice = f"give --columns 'range={name}[m]', or [cm] or [mm]"
    whole = len({r for _, _, r in ranges}) > 2 and all(r.is_integer() for _, _, r in ranges)
    if not sides:
        found = ("mm" if size >= 10 * REACH_M else "cm") if whole and size >= REACH_M else None
    elif size > REACH_M / 2 and not fits(1.0):
        found = next((small for small in ("mm", "cm") if fits(METRES_PER[small])), None)
        # Both fit a tag in the middle of a room, and one far from anchors that are close together.
        if found == "mm" and fits(0.01) and not (span > ROOM_M and size / 1000 < span):
            raise InputError(f"{about}, which may be mm or cm; {advice}")
    elif whole and size > REACH_M:
        raise InputError(
            f"{about}, in whole numbers, among anchors {span:.0f} apart: both files seem to be in "
            f"mm or cm. Say which in the anchor file, as in x_mm or 'unit: mm', or {advice}"
        )
    else:
        found = None
    if found:
        _log.warning("%s, so they are read as %s; if that is wrong, %s", about, found, advice)
    elif size > 2 * REACH_M:
        _log.warning("%s. They are read as metres; to confirm or change that, %s", about, advice)
    return found or "m"


def _triangles(
    ranges: Sequence[tuple[str, str, float]], anchors: Mapping[str, Anchor]
) -> list[tuple[float, float, float]]:
    """The distance between two anchors, and a tag's successive ranges to them."""
    latest: dict[str, tuple[Anchor, float]] = {}
    sides = []
    for tag, name, distance in ranges:
        if anchor := anchors.get(name):
            other, before = latest.get(tag, (anchor, 0.0))
            if other is not anchor:
                sides.append((_apart(anchor, other), before, distance))
            latest[tag] = anchor, distance
    return sides


def _apart(one: Anchor, other: Anchor) -> float:
    return math.hypot(one.x - other.x, one.y - other.y, (one.z or 0) - (other.z or 0))


def site_unit(anchors: Sequence[Anchor], metres_by_default: bool = True) -> str:
    """The likely unit of a site, from its spacing and its height. Empty if that is in doubt.

    Our own format is in metres by default, so it takes more to overrule that.
    """
    if len(anchors) < 3:
        return "m"
    spacing = median(min(_apart(a, b) for b in anchors if b is not a) for a in anchors[:16])
    top = max(abs(anchor.z or 0) for anchor in anchors)
    if spacing < REACH_M or 0 < top < REACH_M:
        return "m"
    if spacing >= 10 * REACH_M and (top >= 5 * REACH_M or not (top or metres_by_default)):
        return "mm"
    if metres_by_default:
        return "" if top or spacing >= 10 * REACH_M else "m"
    return "cm" if top else ""
