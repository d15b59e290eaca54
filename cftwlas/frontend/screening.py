"""Checks each answer once, at the edge. What fails is dropped, counted and said."""

from cftwlas.layout import Layout
from cftwlas.notices import Notices, listed
from cftwlas.records import MAX_ID_LENGTH, Answer, Exchange
from cftwlas.results import Counts

_LARGEST_SIGMA = 1e6


def admitted(answer: Answer, layout: Layout, counts: Counts, notices: Notices) -> bool:
    if isinstance(answer, Exchange):
        sound = (
            0 <= answer.request_sigma < _LARGEST_SIGMA
            and 0 <= answer.response_sigma < _LARGEST_SIGMA
            and (not answer.drift_sigma or (0 < answer.drift_sigma < 1 and abs(answer.drift) < 1))
        )
    else:
        sound = 0 <= answer.sigma < _LARGEST_SIGMA
    if sound and answer.anchor in layout.anchors and len(answer.tag) <= MAX_ID_LENGTH:
        return True
    if max(len(answer.tag), len(answer.anchor)) > MAX_ID_LENGTH:
        counts.over_limit += 1
        notices.warn("over_limit", f"an id is over {MAX_ID_LENGTH} characters long", "id")
    elif not answer.anchor or not sound:
        counts.malformed += 1
        why = "a sigma or drift that is negative, huge or NaN" if answer.anchor else "no anchor id"
        notices.warn("malformed", f"an answer with {why} was dropped", why)
    else:
        counts.unknown_anchor += 1
        notices.warn(
            "unknown_anchor",
            f"anchor {answer.anchor!r} is not in the anchor file, and is ignored; the file has "
            + listed(list(layout.anchors)),
            answer.anchor,
            once=True,
        )
    return False
