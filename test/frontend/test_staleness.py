"""Ranges that a driver repeats, and cycles that arrive in bursts."""

import math

import numpy as np
import pytest

from cftwlas.frontend.staleness import Bursts, Repeats
from cftwlas.results import Link

MS = 1_000_000


def verdicts(table):
    repeats, unknown = Repeats(), math.nan
    rows = (
        [Link(str(n), value, 0.1, 0, unknown, "", unknown, unknown) for n, value in enumerate(row)]
        for row in table
    )
    return np.array([[link.excluded == "repeated" for link in repeats.judged(row)] for row in rows])


def test_a_held_range_is_left_out_from_its_third_repeat_until_it_changes():
    table = np.random.default_rng(1).normal(5, 0.05, (30, 4))
    table[10:20, 2] = table[10, 2]
    assert np.argwhere(verdicts(table)).tolist() == [[row, 2] for row in range(13, 20)]


@pytest.mark.parametrize("sigma", [0, 0.003, 0.01, 0.03])
def test_the_rounded_ranges_of_a_tag_at_rest_are_not_held(sigma):
    assert verdicts(np.random.default_rng(2).normal(5, sigma, (500, 4)).round(2)).mean() < 0.015


def test_cycles_of_a_burst_are_spread_over_the_time_since_the_last():
    bursts = Bursts()
    dates = [bursts.dated((n // 5 + 1) * 500 * MS) for n in range(20)]
    assert dates[5:] == [(100 * n + 50) * MS for n in range(5, 20)]


@pytest.mark.parametrize("gaps", [[100], [10], [10] * 30 + [200], [200, 200, 3000]])
def test_stamps_of_a_steady_radio_stay_as_they_are_through_pauses(gaps):
    stamps = (np.cumsum(gaps * 20) * MS).tolist()
    assert list(map(Bursts().dated, stamps)) == stamps
