"""The sample that calibrate and report fit in place of the whole log."""

import math
import pickle

import numpy as np

from cftwlas.records import Anchor
from cftwlas.results import Link
from cftwlas.site.calibrate.drive import LEAST_CYCLES, Sampler

ANCHORS = [Anchor("a", 0, 0), Anchor("b", 30, 0), Anchor("c", 15, 20)]


def add(sampler, number, x, y, tag="T"):
    links = [
        Link(a.id, math.hypot(a.x - x, a.y - y), 0.1, 0.0, math.nan, "", math.nan, math.nan)
        for a in ANCHORS
    ]
    sampler.add(tag, number * 100_000_000, links)


def test_a_short_drive_is_kept_whole_beside_a_long_stay_at_the_dock():
    sampler = Sampler(ANCHORS, subtract_bias=True)
    for number in range(20_000):
        add(sampler, number, 2 + (number - 9000) / 12 if 9000 < number <= 9300 else 2, 3)
    drive, _ = sampler.drive(height=0.0)
    assert len(drive) == LEAST_CYCLES
    assert np.sum(drive.range[drive.anchor == 0] > math.hypot(2, 3)) >= 0.97 * 300


def test_the_sample_does_not_grow_with_the_log_or_with_tags_that_come_and_go():
    sampler, sizes = Sampler(ANCHORS, subtract_bias=True), []
    for number in range(36_000):
        add(sampler, number, number % 301 / 10, number % 199 / 10, tag=f"{number // 10:06}")
        if number + 1 in (12_000, 36_000):
            sizes.append(len(pickle.dumps(sampler)))
    assert sizes[1] < 1.1 * sizes[0]
