"""Each fault does to the answers what it says, and nothing else."""

import math

import pytest

from cftwlas.records import SPEED_IN_AIR
from cftwlas.simulation import simulate

TICK_M = SPEED_IN_AIR / 63.8976e9
SITE = {
    "anchors": {"a": [3, 4], "b": [-5, 12], "c": [24, -7]},
    "tags": [{"position": [0, 0]}],
    "duration": 1,
}
WINDOW = {"anchors": "a", "start": 0.3, "end": 0.5}  # two cycles


def play(*faults, **radio):
    return list(simulate(SITE, faults=faults, radio=radio).answers())


def changed(fault, **radio):
    pairs = zip(play(**radio), play(fault, **radio), strict=True)
    return [(clean, struck) for clean, struck in pairs if clean != struck]


def test_a_wall_lengthens_the_range_and_weakens_the_first_path_while_it_lasts():
    wall = {"kind": "extra_range", "size": 2, "first_path_loss": 12, **WINDOW}
    pairs = changed(wall, output="ranges", power=True)
    assert [(struck.anchor, struck.cycle) for _, struck in pairs] == [("a", 3), ("a", 4)]
    for clean, struck in pairs:
        assert struck.range - clean.range == pytest.approx(2)
        assert clean.first_path_power - struck.first_path_power == pytest.approx(12)


def test_extra_range_delays_both_receptions():
    (clean, struck), _ = changed({"kind": "extra_range", "size": 30, **WINDOW})
    assert (struck.request_rx - clean.request_rx) * TICK_M == pytest.approx(30, abs=0.01)
    assert (struck.response_rx - clean.response_rx) * TICK_M == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize(
    ("text", "value"), [("-4", -4), ("0", 0), (".inf", math.inf), (".nan", math.nan)]
)
def test_a_false_range_takes_the_value_given(text, value):
    pairs = changed({"kind": "false_range", "value": text, **WINDOW}, output="ranges")
    assert [struck.range for _, struck in pairs] == pytest.approx([value] * 2, nan_ok=True)


def test_false_stamps_give_the_false_range():
    (_, a), _ = changed({"kind": "false_range", "value": -4, **WINDOW}, drift=0, wander=0)
    ticks = (a.response_rx - a.request_tx) - (a.response_tx - a.request_rx)
    assert ticks * TICK_M / 2 == pytest.approx(-4, abs=0.01)


def test_lost_answers_are_missing_in_the_share_given():
    run = simulate(SITE, duration=100, faults=[{"kind": "lost", "probability": 0.3}])
    kept = set(run.answers())
    assert kept < set(simulate(SITE, duration=100).answers())
    assert len(kept) == pytest.approx(2100, abs=100)


def test_a_late_answer_comes_after_the_next_cycle():
    answers = play({"kind": "late", "delay": 0.15, **WINDOW, "end": 0.4})
    assert set(answers) == set(play())
    assert [f"{a.anchor}{a.cycle}" for a in answers[9:15]] == ["b3", "c3", "a4", "b4", "c4", "a3"]


def test_a_doubled_answer_comes_twice():
    answers = play({"kind": "doubled", **WINDOW})
    assert [a.cycle for a in answers if answers.count(a) == 2] == [3, 3, 4, 4]


@pytest.mark.parametrize(
    ("device", "first", "second"),
    [({}, "request_tx", "response_rx"), ({"anchors": "a"}, "request_rx", "response_tx")],
)
def test_a_counter_wraps_at_the_moment_given_unless_the_driver_unwraps_it(device, first, second):
    wrap = {"kind": "wrap", "start": 0.3505, **device}
    wrapped, unwrapped = play(wrap)[9], play(wrap, unwrapped=True)[9]
    assert getattr(wrapped, second) < 2**26 < 2**40 - 2**26 < getattr(wrapped, first)
    assert getattr(unwrapped, second) == getattr(wrapped, second) + 2**40


def test_a_tag_that_restarts_is_silent_and_then_counts_from_zero():
    answers = play({"kind": "restart", "start": 0.3, "end": 0.5})[::3]
    assert [a.time_ns // 10**8 for a in answers] == [0, 1, 2, 5, 6, 7, 8, 9]
    assert [a.cycle for a in answers] == [0, 1, 2, 0, 1, 2, 3, 4]
    assert answers[3].request_tx / 63.8976e9 == pytest.approx(0.05, rel=1e-4)


def test_an_anchor_that_restarts_leaves_the_others_alone():
    pairs = changed({"kind": "restart", "anchors": "b", "start": 0.8})
    assert [struck.anchor for _, struck in pairs] == ["b", "b"]
    assert pairs[0][1].request_rx / 63.8976e9 == pytest.approx(0.05, rel=1e-4)


def test_an_anchor_out_of_sync_shifts_both_of_its_stamps():
    pairs = changed({"kind": "out_of_sync", "size": 3, "drift": 0.1, **WINDOW})
    for (clean, struck), elapsed in zip(pairs, (0.05, 0.15), strict=True):
        shift = 3 + 1e-7 * elapsed * SPEED_IN_AIR
        assert (struck.request_rx - clean.request_rx) * TICK_M == pytest.approx(shift, abs=0.01)
        assert (struck.response_tx - clean.response_tx) * TICK_M == pytest.approx(shift, abs=0.05)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "renamed", "anchors": "a", "id": "x"}, {"x": 5, "b": 13, "c": 25}),
        ({"kind": "swapped", "anchors": ["a", "c"]}, {"c": 5, "b": 13, "a": 25}),
        ({"kind": "moved", "anchors": "a", "by": [3, 4]}, {"a": 10, "b": 13, "c": 25}),
        ({"kind": "carried", "by": [3, 4]}, {"a": 0, "b": 128**0.5, "c": 562**0.5}),
    ],
)
def test_faults_of_the_site_change_the_ranges_but_not_the_anchor_file(fault, expected):
    run = simulate(SITE, faults=[fault], radio={"output": "ranges", "sigma": 0})
    assert {a.anchor: a.range for a in next(run.cycles())} == pytest.approx(expected)
    assert run.anchors == simulate(SITE).anchors


def test_a_scaled_anchor_file_leaves_the_answers_alone():
    fault = {"kind": "scaled_anchor_file", "factor": 1000}
    assert simulate(SITE, faults=[fault]).anchors[0][:3] == ("a", 3000, 4000)
    assert not changed(fault)
