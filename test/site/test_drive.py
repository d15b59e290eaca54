"""The sample that the site tools fit in place of the whole log."""

import math
import pickle

import numpy as np

from cftwlas.records import Anchor
from cftwlas.results import Link
from cftwlas.site.drive import Sampler

ANCHORS = [Anchor("a", 0, 0), Anchor("b", 30, 0), Anchor("c", 15, 20)]


def add(sampler, number, x, y, tag="T"):
    links = [
        Link(a.id, math.hypot(a.x - x, a.y - y), 0.1, 0.0, math.nan, "", math.nan, math.nan)
        for a in ANCHORS
    ]
    sampler.add(tag, number * 100_000_000, links)


def test_a_short_drive_is_kept_whole_beside_a_long_stay_at_the_dock():
    sampler = Sampler(6000)
    for number in range(20_000):
        add(sampler, number, 2 + (number - 9000) / 12 if 9000 < number <= 9300 else 2, 3)
    drive = sampler.drive("abc")
    assert 6000 <= len(drive.ranges) < 7000
    assert np.sum(drive.ranges[drive.anchor == 0] > math.hypot(2, 3)) >= 0.97 * 300


def test_the_sample_does_not_grow_with_the_log_or_with_tags_that_come_and_go():
    sampler, sizes = Sampler(6000), []
    for number in range(36_000):
        add(sampler, number, number % 301 / 10, number % 199 / 10, tag=f"{number // 10:06}")
        if number % 100 == 0 and (6000 < number < 7000 or number > 35_000):
            sizes.append(len(pickle.dumps(sampler)))
    assert max(sizes[-9:]) < 1.1 * max(sizes[:9])
