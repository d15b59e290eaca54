"""Two anchors that answer under each other's ids.

Among many anchors the two are simply left out. Among few, the swap passes for one blocked link and
moves the position by metres. It lasts, though, so the cycles soon tell it from a blockage.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from cftwlas.estimator.error_model import UNCALIBRATED_SIGMA_M, Calibration, uninformed
from cftwlas.estimator.explanations import explain
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.ranges import Ranges

Pair = tuple[str, str]

_FEW = 6  # anchors in a cycle
_PRIOR_NATS = -9.0  # the log odds of each swap
_SETTLED_NATS = 15.0  # the log odds at which a swap is ruled out, and past which it gains no more
_MOST_NATS = 3.0  # that one cycle counts for, since the next repeats its slow errors
_FADING_NATS = 0.3  # a cycle, so that a swap which changes nothing is soon no longer tried


def weigh_swaps(
    odds: Mapping[Pair, float], ranges: Ranges, known: Calibration, layout: Layout
) -> Mapping[Pair, float]:
    """The log odds of each swap, after one more cycle."""
    names = ranges.anchors
    if len(names) > _FEW or ranges.one_way:
        return odds
    pairs = [
        (pair, rows)
        for rows in combinations(sorted(range(len(names)), key=names.__getitem__), 2)
        if odds.get(pair := (names[rows[0]], names[rows[1]]), _PRIOR_NATS) > -_SETTLED_NATS
    ]
    if not pairs:
        return odds
    # What the track has learned of the links may be the swap's own doing.
    # And an uncalibrated radio or a blocked link lasts too, which must not count in each cycle.
    fresh = uninformed(layout.settings)
    wide = fresh.covariance + np.diag([UNCALIBRATED_SIGMA_M**2 / 2, 0.0])
    known = fresh._replace(covariance=wide, noise=known.noise, blocked=dict.fromkeys(names, 0.5))
    as_filed = _log_evidence(ranges, known, layout)
    updated = dict(odds)
    for pair, (one, other) in pairs:
        places = ranges.places.copy()
        places[[one, other]] = places[[other, one]]
        gain = _log_evidence(ranges._replace(places=places), known, layout) - as_filed
        gain = float(np.clip(np.nan_to_num(gain), -_MOST_NATS, _MOST_NATS)) - _FADING_NATS
        updated[pair] = min(odds.get(pair, _PRIOR_NATS) + gain, _SETTLED_NATS)
    return updated


def swapped(odds: Mapping[Pair, float], anchors: list[str]) -> Pair | None:
    """Two of these anchors that are more likely swapped than not."""
    likely = [pair for pair, nats in odds.items() if nats > 0 and set(pair) <= set(anchors)]
    return max(likely, key=odds.__getitem__, default=None)


def _log_evidence(ranges: Ranges, known: Calibration, layout: Layout) -> float:
    found = explain(ranges, known, layout)
    return found.log_evidence if found else -1e9
