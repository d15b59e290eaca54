"""Slow errors and blockage have the sizes and the times that the scenario states."""

from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
from blockage_cases import CASES, figures, simulation

from cftwlas.records import SPEED_IN_AIR
from cftwlas.settings import Settings
from cftwlas.simulation import simulate

SITE = {
    "anchors": {"a": [3, 4], "b": [-5, 12], "c": [24, -7], "d": [0, -10]},
    "tags": [{"position": [0, 0]}],
    "radio": {"output": "ranges", "sigma": 0},
}
DISTANCES = np.array([5, 13, 25, 10])


def excesses(*faults, **changes):
    """(cycles, anchors)"""
    cycles = simulate(SITE, faults=faults, **changes).cycles()
    ranges = np.array([[answer.range for answer in cycle] for cycle in cycles])
    return ranges - DISTANCES[: ranges.shape[1]]


def test_each_links_slow_bias_has_its_size_and_forgets_in_its_time():
    slow = excesses(duration=4000, radio={"slow_sigma": 0.04, "slow_time": 2, "rate": 1})
    assert slow.std(axis=0) == pytest.approx([0.04] * 4, rel=0.06)
    assert np.mean(slow[2:] * slow[:-2]) / slow.var() == pytest.approx(np.exp(-1), abs=0.03)
    assert np.corrcoef(slow.T) == pytest.approx(np.eye(4), abs=0.07)


def test_each_tag_has_one_bias_for_all_its_ranges():
    tags = [{"position": [0, 0], "count": 300}]
    biases = excesses(duration=0.2, tags=tags, radio={"tag_bias_sigma": 0.1}).reshape(2, 300, 4)
    assert np.ptp(biases, axis=(0, 2)).max() < 1e-9
    assert biases.std() == pytest.approx(0.1, rel=0.12)


def test_a_scale_error_lengthens_ranges_and_round_trips_alike():
    assert excesses(duration=0.1, radio={"scale_error": 0.07})[0] == pytest.approx(0.07 * DISTANCES)
    radio = {"output": "time_stamps", "scale_error": 0.07, "drift": 0, "wander": 0}
    a = next(simulate(SITE, radio=radio).answers())
    ticks = (a.response_rx - a.request_tx) - (a.response_tx - a.request_rx)
    assert ticks / 63.8976e9 * SPEED_IN_AIR / 2 == pytest.approx(5.35, abs=0.005)


@pytest.mark.parametrize("key", ["slow_sigma", "tag_bias_sigma", "scale_error"])
def test_with_a_slow_error_the_localizer_is_told_nothing_of_the_noise(key):
    assert simulate(SITE, radio={key: 0.01}).settings == Settings()
    polled = simulate("polled", radio={key: 0.01, "sync_sigma": 0.1})
    assert polled.settings == Settings(counter_bits=32)


def test_so_many_anchors_are_blocked_at_once_for_spells_with_gaps_between():
    excess = excesses({"kind": "blocked", "count": 2}, duration=400).round(9)
    stretches = [(np.array(row), len(list(same)) / 10) for row, same in groupby(excess.tolist())]
    gaps, spells = stretches[:-1:2], stretches[1:-1:2]
    assert all(not row.any() and 1.9 <= length <= 4.1 for row, length in gaps)
    assert all(np.count_nonzero(row) == 2 and 1.9 <= length <= 6.1 for row, length in spells)
    sizes = excess[excess > 0]
    assert (sizes.min(), sizes.max()) == pytest.approx((0.35, 1.95), abs=0.05)
    assert excess.any(axis=0).all()


def test_only_anchors_that_are_named_and_in_reach_are_blocked():
    fault = {"kind": "blocked", "from_start": True, "gap": [0, 0], "spell": [1, 1]}
    named = excesses({**fault, "anchors": ["b", "c"]}, duration=20) > 0.1
    assert named.any(axis=0).tolist() == [False, True, True, False]
    cycles = simulate(SITE, faults=[fault], radio={"max_anchors": 1}, duration=20).cycles()
    assert min(answer.range for (answer,) in cycles) >= 5.3


def test_a_gradual_blockage_builds_and_fades_with_the_first_path():
    fault = {"kind": "blocked", "anchors": "a", "ramp": 1, "first_path_loss": 10}
    fault |= {"excess": [2, 2], "spell": [4, 4], "gap": [2, 2]}
    share = np.interp(np.arange(80) / 10 + 0.05, [2, 3, 5, 6], [0, 1, 1, 0])
    assert excesses(fault, duration=8)[:, 0] == pytest.approx(2 * share)
    clear, blocked = (
        np.array([cycle[0].first_path_power for cycle in run.cycles()])
        for run in (simulate(SITE, duration=8, faults=f, radio={"power": 1}) for f in ([], [fault]))
    )
    assert clear - blocked == pytest.approx(10 * share, abs=0.011)
    assert excesses({**fault, "from_start": True}, duration=1)[:, 0] == pytest.approx([2] * 10)


@pytest.mark.parametrize("name", CASES)
def test_the_blockage_cases_run_at_the_defaults(name):
    case = CASES[name]
    assert simulation(case, 1).settings == Settings(height=1.0 if case.height_known else None)


def test_a_position_is_wrong_only_when_it_is_far_off_and_sure_of_itself():
    def motion(position, sigma):
        levels = {"protection": 4 * sigma, "protection_z": 4 * sigma}
        return SimpleNamespace(position=position, covariance=sigma**2 * np.eye(6), **levels)

    sure = [motion(position, 0.01) for position in [(0.6, 0, 0), (0, 0, 0.6), (0.4, 0, 0)]]
    found = figures([*sure, motion((0, 0.6, 0), 0.2), None], [(0, 0, 0)] * 5)
    assert (found.given, found.wrong) == (0.8, 0.5)
    assert found.rmse == pytest.approx(np.sqrt((0.36 + 0.16 + 0.36) / 4))
