"""Blinks, beacons, differences and the anchors' own traffic obey the light time."""

import math

import pytest

from cftwlas.errors import InputError
from cftwlas.records import SPEED_IN_AIR, Difference, Exchange, Reception
from cftwlas.simulation import simulate

TICK_M = SPEED_IN_AIR / 63.8976e9
PLACES = {"a": [3, 4], "b": [-5, 12], "c": [24, -7]}
SITE = {
    "anchors": PLACES,
    "tags": [{"position": [0, 0], "clock_offset": 1e-6}],
    "radio": {"sigma": 0, "drift": 0, "wander": 0},
    "duration": 1,
}
DISTANCES = {"a": 5, "b": 13, "c": 25}
OFFSET_M = 1e-6 * SPEED_IN_AIR


def play(*faults, **radio):
    return list(simulate(SITE, faults=faults, radio=radio).records())


def between(*faults, **radio):
    return list(simulate(SITE, faults=faults, radio=radio).records(of_tags=False))


def flight(heard):
    return (heard.rx - heard.tx) * TICK_M


def test_every_anchor_stamps_the_same_blink():
    heard = play(output="uplink")
    assert [(r.sender, r.sequence) for r in heard] == [("1", n // 3) for n in range(30)]
    assert len({r.tx for r in heard}) == 10
    for r in heard:
        assert flight(r) == pytest.approx(DISTANCES[r.receiver] - OFFSET_M, abs=0.01)
    assert play(output="uplink", tag_tx=False) == [r._replace(tx=None) for r in heard]


def test_a_listening_tag_hears_the_very_beacons_that_the_anchors_do():
    heard = play(output="downlink", network="one_way")
    assert len(heard) == 90
    assert len({(r.sender, r.sequence, r.tx) for r in heard}) == 30
    for r in heard:
        if r.receiver == "1":
            assert flight(r) == pytest.approx(DISTANCES[r.sender] + OFFSET_M, abs=0.01)
        else:
            assert flight(r) == pytest.approx(math.dist(*map(PLACES.get, r[1:3])), abs=0.01)


def test_a_difference_is_against_the_anchor_heard_before():
    found = play({"kind": "lost", "anchors": "b", "start": 0.5}, output="differences")
    assert {type(one) for one in found} == {Difference}
    rows = [("b", "a", 8), ("c", "b", 12)] * 5 + [("c", "a", 20)] * 5
    assert [one[2:5] for one in found] == rows


def test_anchors_poll_each_other_beside_the_tag_and_both_read_two_antenna_delays_long():
    exchanges = play(
        network="two_way", network_rate=2, antenna_delay=0.3, anchor_clocks="free_running"
    )
    assert {type(one) for one in exchanges} == {Exchange}
    assert [one.tag for one in exchanges].count("1") == len(exchanges) - 12 == 30
    for one in exchanges:
        ticks = (one.response_rx - one.request_tx) - (one.response_tx - one.request_rx)
        distance = math.dist(PLACES.get(one.tag, [0, 0]), PLACES[one.anchor])
        assert ticks * TICK_M / 2 == pytest.approx(distance + 0.6, abs=0.01)


def test_a_fault_strikes_either_the_tags_or_the_links_that_leave_its_anchors():
    radio = {"output": "uplink", "network": "one_way"}
    cut = {"kind": "lost", "anchors": ["a", "b"]}
    assert between(cut, **radio) == between(**radio)
    heard = play({**cut, "between_anchors": True}, **radio)
    assert {r[1:3] for r in heard} == {("a", "b"), ("b", "a"), ("1", "a"), ("1", "b"), ("1", "c")}


def test_an_anchor_that_restarts_is_silent_and_then_counts_from_zero():
    heard = between(
        {"kind": "restart", "anchors": "a", "start": 0.3, "end": 0.5}, network="one_way"
    )
    sent = {r.sequence: r.tx / 63.8976e9 for r in heard if r.sender == "a"}
    assert list(sent) == [0, 1, 2, 5, 6, 7, 8, 9]
    assert sent[5] == pytest.approx(0.01)
    assert all(isinstance(r, Reception) for r in heard)


def test_a_tag_cannot_share_its_id_with_an_anchor_that_sends():
    with pytest.raises(InputError, match="'a' is both a tag and an anchor"):
        simulate(SITE, tags=[{"id": "a", "position": [0, 0]}], radio={"output": "uplink"})
