"""Checks each answer once, at the edge. What fails is dropped, counted and said."""

from collections.abc import Callable

from cftwlas.errors import listed
from cftwlas.estimator.layout import Layout
from cftwlas.frontend.passages import Beacon, Pair, Part
from cftwlas.records import MAX_ID_LENGTH, Exchange
from cftwlas.results import Counts

_LARGEST_M = 1e6  # of a sigma or a difference


def admitted(part: Part, layout: Layout, counts: Counts, warn: Callable[..., None]) -> bool:
    flaw = _flaw(part)
    names = part.anchor if isinstance(part, Pair) else (part.anchor,)
    known = names[0] in layout.anchors and names[-1] in layout.anchors
    if known and not flaw and len(part.tag) <= MAX_ID_LENGTH:
        return True
    if max(len(part.tag), *map(len, names)) > MAX_ID_LENGTH:
        counts.over_limit += 1
        warn("over_limit", f"an id is over {MAX_ID_LENGTH} characters long", "id")
    elif why := flaw if all(names) else "no anchor id":
        counts.malformed += 1
        warn("malformed", f"an answer with {why} was dropped", why)
    else:
        counts.unknown_anchor += 1
        name = next(name for name in names if name not in layout.anchors)
        warn(
            "unknown_anchor",
            f"anchor {name!r} is not in the anchor file, and is ignored; the file has "
            + listed(list(layout.anchors)),
            name,
            once=True,
        )
    return False


def _flaw(part: Part) -> str:
    if isinstance(part, Exchange):
        sound = (
            0 <= part.request_sigma < _LARGEST_M
            and 0 <= part.response_sigma < _LARGEST_M
            and (not part.drift_sigma or (0 < part.drift_sigma < 1 and abs(part.drift) < 1))
        )
    else:
        sound = 0 <= part.sigma < _LARGEST_M
    if not sound:
        return "a sigma or drift that is negative, huge or NaN"
    if isinstance(part, Beacon) and part.tx is None:
        return "no tx, which a tag that listens needs,"
    if isinstance(part, Pair) and not abs(part.difference) < _LARGEST_M:
        return "a difference that is huge or NaN"
    if isinstance(part, Pair) and part.anchor[0] == part.anchor[1]:
        return "its own anchor as the reference"
    return ""
