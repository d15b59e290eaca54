"""What a field's name says of it. A name is a path of segments, and a segment is some words.

Where a name holds an id or an index, its template has a HOLE: `nodes.3.dis` is `nodes.□.dis`.
"""

import re
from collections.abc import Collection
from enum import IntEnum
from functools import lru_cache

from cftwlas.files.cells import METRES_PER, PLACES_OF
from cftwlas.files.spelling import folded

HOLE = "\0"


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_RANGE = _set("range ranges ranging distance distances dist dists dis rng")
_RANGE_LETTERS = _set("d r meas measurement measurements")
_TRUTH = _set("gt truth true ground groundtruth real actual expected mocap vicon")
_DERIVED = _set(
    "avg average mean median filtered filt filter smooth smoothed kalman coarse corr corrected "
    "calib calibrated last prev previous"
)
_NO_RANGE = _set(
    "min max err error std stddev sigma var variance cov covariance bias offset residual diff "
    "difference delta tdoa ref reference dot rate status type valid quality count num id ids seq "
    "time timestamp stamp rssi rss power x y z pos position"
)
_WRAPPING = _set("data value values val field arr array msg")
_ANCHOR = _set("anchor anchors anc an a beacon beacons b base station bs landmark")
_TAG = _set("tag tags mobile rover robot")
_FAR_END = _set(
    "to receiver responder dest destination dst target remote peer neighbor neighbour other"
)
_NEAR_END = _set("from requester initiator source src sender origin self own my")
_ID = _set(
    "id ids addr address mac name eui uid serial short network uwb node device dev module antenna"
)
_INDEX = _set("idx index no nr num number")
_TIME = _set("time timestamp stamp t ts datetime date epoch millis micros at clock elapsed uptime")
_FILLER = _ANCHOR | _TAG | _set("uwb twr node n t to from measured in")
_VOCABULARY = frozenset().union(
    _RANGE, _TRUTH, _DERIVED, _NO_RANGE, _WRAPPING, _FILLER, _FAR_END, _NEAR_END, _ID, _TIME,
    _set("raw local system frame mm cm ms us ns"),
)  # fmt: skip
# Words that are written without a break, as in `anchorid`. The longest is tried first.
_GLUED = re.compile("|".join(sorted((w for w in _VOCABULARY if w[1:]), key=len, reverse=True)))


class RangeName(IntEnum):
    """How well a name stands for the measured range, best first."""

    PLAIN = 0  # distance
    RAW = 1  # range_raw
    QUALIFIED = 2  # sonar_range
    DERIVED = 3  # average_distance
    LETTER = 4  # d
    UNNAMED = 5  # A1, or /uwb/A1/data


class Party(IntEnum):
    """Whose id a name stands for, the likeliest anchor first."""

    ANCHOR = 0
    FAR_END = 1  # to_id
    EITHER = 2  # id
    IN_NAME = 3  # a hole
    NEAR_END = 4  # from_id
    FRAME = 5
    UNNAMED = 6
    TAG = 7


def shown(template: str) -> str:
    return template.replace(HOLE, "*")


def words(text: str) -> list[str]:
    found = []
    for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+", text):
        parts = _GLUED.findall(word := word.lower())
        found += parts if "".join(parts) == word else [word]
    return found


def _segments(name: str) -> list[str]:
    return re.split(r"[./]", name)


def unit_in(name: str, units: Collection[str]) -> str:
    """The last word of the field's own name that is a unit, as in `range_mm.3` or `t [us]`."""
    for segment in reversed(_segments(name)):
        said = words(segment)
        if unit := next((w for w in reversed(said) if w in units), ""):
            return unit if unit != "in" or said[-1] == "in" else ""
        if set(said) - _WRAPPING - _FILLER:
            break
    return ""


def has_unknown_unit(name: str) -> bool:
    bracket = re.search(r"[(\[]\s*([^\W\d]+)\s*[)\]]$", name)
    return bool(bracket and bracket[1].lower() not in (*_VOCABULARY, *METRES_PER, *PLACES_OF))


def range_name(template: str) -> RangeName | None:
    """Goes by the last segment that says anything: `/range/A□/data` is a range, `range.x` not."""
    everything = set(words(template))
    if everything & _TRUTH:
        return None
    passed = ""
    for segment in reversed(_segments(template)):
        said = set(words(segment)) - _WRAPPING - METRES_PER.keys()
        if said <= _FILLER and (not said or HOLE in segment + passed):
            passed = f"{segment}/{passed}"
            continue
        said -= _FILLER
        if said & _NO_RANGE:
            return None
        if said & _RANGE:
            if everything & _DERIVED:
                return RangeName.DERIVED
            if said - _RANGE - {"raw"}:
                return RangeName.QUALIFIED
            return RangeName.RAW if "raw" in said else RangeName.PLAIN
        if said and said <= _RANGE_LETTERS:
            return RangeName.LETTER
        # An id in a topic's name may be an anchor's. A bare index into some array is not.
        return RangeName.UNNAMED if HOLE in segment + passed and words(passed) else None
    return RangeName.UNNAMED


def party(template: str) -> Party:
    segments = [set(words(segment)) - _WRAPPING for segment in _segments(template)]
    parent, said = [set[str](), set[str](), *(one for one in segments if one)][-2:]
    if said == {"frame", "id"}:
        return Party.FRAME
    if not said or not said <= _ID | _INDEX | _ANCHOR | _TAG | _FAR_END | _NEAR_END:
        return Party.UNNAMED
    if said <= _ID and "." in template.rpartition("/")[2]:
        said = said | parent  # anchor.id; the name of a topic says less
    if said & _ANCHOR:
        return Party.ANCHOR
    if said & _TAG:
        return Party.TAG
    if said & _INDEX:
        return Party.UNNAMED  # responder_idx, beside responder_id
    if said & _FAR_END or template.endswith("2"):
        return Party.FAR_END
    return Party.NEAR_END if said & _NEAR_END or template.endswith("1") else Party.EITHER


def party_after(text: str) -> Party:
    """Whose id follows this part of a name, as in `/tag/` or `/A`."""
    last = "".join(words(text)[-1:])
    return Party.ANCHOR if last in _ANCHOR else Party.TAG if last in (*_TAG, "t") else Party.IN_NAME


def is_time(template: str) -> bool:
    said = words(_segments(re.sub(r"[./]secs?$", "", template))[-1]) or [""]
    if said[0] in PLACES_OF and len(said) == 1:
        return said[0] not in ("nsec", "usec")  # `ms`, or `Time/s`, and no stamp's fraction
    return bool(_TIME.intersection(said)) and not (_RANGE | _TRUTH).intersection(said)


def is_validity(template: str) -> bool:
    """`ra` is the flag of the ISAS messages, which repeat a range that failed."""
    return set(words(_segments(template)[-1])) - _RANGE - {"is"} in ({"valid"}, {"success"}, {"ra"})


@lru_cache(maxsize=4)
def id_finder(known: tuple[str, ...]) -> re.Pattern[str]:
    """Splits a name at whatever may be an id or an index. Those of anchors are taken whole."""
    spellings = {*known, *(folded(name) for name in known if len(folded(name)) > 2)}
    anchors = [_whole(name) for name in sorted(spellings, key=lambda name: (-len(name), name))]
    prefixed = "|".join(re.escape(name) for name in known if len(name) > 2) or "(?!)"  # A17A1
    return re.compile(
        "({})".format("|".join([
            r"(?<=tag/)[^/.]+(?=/)",
            r"(?<!\d)0[xX][0-9a-fA-F]+",
            *anchors,
            rf"(?<![^\W_])(?![a-fA-F](?:{prefixed}))(?=[a-fA-F]*\d)[0-9a-fA-F]{{4,}}(?![^\W_])",
            r"\d+",
        ]))
    )  # fmt: skip


def _whole(name: str) -> str:
    """Finds `A1` in `dA1` and `dist_a1`, and not in `data1` or `A12`."""
    text = re.escape(name)
    if not re.search(r"\d|^[A-F]{4}$", name):
        return rf"(?<![^\W_]){text}(?![^\W_])"
    if name[0].isdigit():
        return rf"(?<!\d)(?i:{text})(?!\d)"
    return rf"(?:(?<![^\W_])(?i:{text})|{re.escape(name.upper())})(?!\d)"
