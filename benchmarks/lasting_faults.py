"""Wheels, gyros, anchor files and heights that lie, at the default settings."""

import math

from fault_cases import CASES, SOUND, measure
from timing import table

SEEDS = 4
COLUMNS = [
    "situation", "with a track", "wrong", "levels passed", "2D RMSE, m", "median level, m",
    "pose wrong", "heading wrong", "cause named",
]  # fmt: skip


def share(value):
    return "" if math.isnan(value) else f"{value:.1%}"


def row(name, case, score):
    track = score.track
    return [
        name,
        f"{track.given:.0%}",
        share(track.wrong * track.given),
        share(track.passed * track.given),
        *("" if math.isnan(one) else f"{one:.2f}" for one in (track.rmse, track.protection)),
        share(score.pose.wrong * score.pose.given),
        share(score.heading_wrong) if case.wheels else "",
        f"{score.named:.0%}" if case.cause else "",
    ]


def report(scale):
    seeds = range(101, 101 + max(round(SEEDS * scale), 1))
    yield f"{len(seeds)} rooms, drives and faults of 60 s a row. Shares are of all cycles."
    cases = (SOUND | CASES).items()
    yield table(COLUMNS, [row(name, case, measure(case, seeds)) for name, case in cases])
