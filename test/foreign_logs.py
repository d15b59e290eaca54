"""A tag that walks among four anchors, to be written down in other programs' shapes."""

import math
from typing import NamedTuple

import pytest

from cftwlas.records import Anchor

PLACES = [(0.0, 0.3, 2.6), (9.1, 0.0, 0.4), (8.8, 7.2, 2.7), (0.4, 6.9, 0.5)]
START_S = 1_712_345_678
CYCLES = 12


class Shot(NamedTuple):
    ms: int  # since the start
    anchor: str
    range: float

    @property
    def seconds(self):
        return f"{START_S + self.ms // 1000}.{self.ms % 1000:03d}"

    @property
    def ns(self):
        return START_S * 10**9 + self.ms * 10**6


def site(ids):
    return [Anchor(name, *place) for name, place in zip(ids, PLACES)]


def position(cycle):
    return 3.1 + 0.02 * cycle, 2.4, 1.2


def cycles(ids, apart_ms=0, count=CYCLES):
    """At 8 Hz, and to the millimetre."""
    return [
        [
            Shot(125 * cycle + apart_ms * k, name, round(math.dist(place, position(cycle)), 3))
            for k, (name, place) in enumerate(zip(ids, PLACES))
        ]
        for cycle in range(count)
    ]


def shots(ids, apart_ms=3):
    return [shot for cycle in cycles(ids, apart_ms) for shot in cycle]


def assert_ranges(found, expected, tag, start_ns=START_S * 10**9):
    found = sorted(found, key=lambda one: (one.time_ns, one.anchor))
    expected = sorted(expected)
    got = [(one.time_ns - start_ns, one.tag, one.anchor) for one in found]
    wanted = [(shot.ms * 10**6, tag, shot.anchor) for shot in expected]
    assert got == wanted, (got[:5], wanted[:5])  # pytest explains only a test module's asserts
    assert [one.range for one in found] == pytest.approx([s.range for s in expected], abs=1e-5)
