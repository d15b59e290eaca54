"""Tags on network time, and tags that only blink or listen, against the simulator's truth."""

import math

import numpy as np
import pytest
from faults.trial import placed, share
from hypothesis import given, settings
from hypothesis import strategies as st
from network_modes import ONE_WAY, WIRED, play, ratio_to_bound

from cftwlas.frontend.network import NetworkClock
from cftwlas.records import Difference, Exchange, Reception
from cftwlas.results import Status
from cftwlas.simulation import simulate

TIED = ("network", "uplink", "downlink")


def assert_sound(trial, start=1.0, rmse=0.2):
    assert not trial.wrong()
    assert share(trial.between(start), placed) > 0.9
    assert trial.rmse(trial.between(start), tracked=True, axes=2) < rmse


@pytest.mark.parametrize("scenario", ["network", *ONE_WAY])
def test_single_cycles_reach_their_cramer_rao_bound(scenario):
    """One way, the bound is that of perfect clocks, so the anchors are wired."""
    radio = {"network_rate": 2} if scenario == "network" else WIRED
    assert 0.9 < ratio_to_bound(scenario, 30, **radio) < 1.1


@pytest.mark.parametrize("scenario", ["network", *ONE_WAY])
def test_each_mode_needs_no_setting_and_gets_no_advice(scenario):
    trial = play(scenario)
    assert_sound(trial)
    assert not trial.warnings()
    assert {fix.tag for fix in trial.fixes} == set(trial.run.tags)
    assert len(trial.fixes) == pytest.approx(30, abs=1)


def test_the_anchors_links_give_the_range_bias_unless_one_is_set():
    def excess(trial):
        fixes = trial.between(1.5)
        truths = [trial.run.truth(fix.tag, fix.time_ns).position for fix in fixes]
        places = {anchor.id: anchor[1:4] for anchor in trial.run.anchors}
        pairs = ((link, at) for fix, at in zip(fixes, truths) for link in fix.links)
        return np.mean([link.range - math.dist(at, places[link.anchor]) for link, at in pairs])

    assert excess(play("network")) == pytest.approx(0, abs=0.1)
    assert excess(play("network", parameters={"range_bias": 0.2})) == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("bias", [0.3, 0.6], ids=["the anchor's own delay", "calibrated"])
def test_the_links_add_only_what_the_anchor_files_biases_leave(bias):
    run = simulate("network", duration=1.5, radio={"slow_sigma": 0})
    clock = NetworkClock([anchor._replace(bias=bias) for anchor in run.anchors], run.settings)
    for packet in run.records(of_tags=False):
        clock.add(packet)
    assert clock.range_bias().value == pytest.approx(0.6 - bias, abs=0.03)


@pytest.mark.parametrize("polling", ["broadcast", "one_by_one"])
def test_a_tag_has_position_offset_and_drift_from_its_very_first_cycle(polling):
    def late(records):
        return (one for one in records if one.tag.startswith("A") or one.time_ns > 1.99e9)

    trial = play("network", through=late, radio={"polling": polling})
    first, anchor = trial.fixes[0], trial.localizer.anchor_health(0)[0].clock
    assert np.hypot(*trial.error(first)[:2]) < 0.3

    # The tag against network time is the tag against an anchor, and that against network time.
    wrap = 2**40 * trial.run.settings.tick_period
    true = trial.run.clock(first.tag, first.time_ns, anchor.anchor)
    end_ns = max(one.time_ns for one in trial.run.records(of_tags=False))
    offset = true.offset + anchor.offset - anchor.drift * (end_ns - first.time_ns) / 1e9
    assert math.remainder(first.clock.offset - offset, wrap) == pytest.approx(0, abs=20e-9)
    assert first.clock.drift == pytest.approx(true.drift + anchor.drift, abs=0.2e-6)
    assert {fix.clock[:2] for fix in trial.fixes} == {first.clock[:2]}
    assert trial.fixes[-1].track.clock.offset_sigma < 1e-9


@pytest.mark.parametrize(
    "radio",
    [{"tag_tx": False}, {"tag_tx": False, "cycle_number": "constant"}, {"cycle_number": "none"}],
)
def test_a_blink_needs_neither_its_stamp_nor_its_number(radio):
    assert_sound(play("uplink", {"kind": "lost", "probability": 0.05}, radio=radio))


@pytest.mark.parametrize("scenario", ["uplink", "downlink"])
@pytest.mark.parametrize("told", ["auto", "synchronized"])
def test_wired_anchors_serve_the_same_modes(scenario, told):
    wrap = {"kind": "wrap", "start": 1}
    trial = play(scenario, wrap, duration=2, radio=WIRED, parameters={"anchor_clocks": told})
    assert_sound(trial, start=0.2)
    assert placed(trial.fixes[scenario == "downlink"])  # which takes two rounds to know its drift
    assert not trial.warnings()


@pytest.mark.parametrize("scenario", TIED)
def test_an_anchors_reboot_gives_no_wrong_fix_and_heals_within_a_second(scenario):
    trial = play(scenario, {"kind": "restart", "anchors": "A3", "start": 2}, duration=4)
    assert_sound(trial)
    assert share(trial.between(3.0), lambda fix: "A3" in fix.used) > 0.85
    assert trial.health()["A3"].clock[1::7] == ("settled", 1)


@pytest.mark.parametrize("scenario", ONE_WAY)
def test_a_blocked_anchor_is_named_and_left_out(scenario):
    wall = {"kind": "extra_range", "anchors": "A2", "tags": "1", "size": 1.5, "start": 1.5}
    trial = play(scenario, wall)
    assert_sound(trial)
    assert share(trial.between(1.8), lambda fix: "A2" in fix.excluded) > 0.9
    for fix in filter(placed, trial.fixes):
        assert np.hypot(*trial.error(fix)[:2]) < fix.motion.protection


@pytest.mark.parametrize("scenario", ONE_WAY)
def test_wild_lost_late_and_doubled_packets_give_no_wrong_fix(scenario):
    trial = play(
        scenario,
        {"kind": "false_range", "value": -100, "probability": 0.03},
        {"kind": "lost", "probability": 0.05},
        {"kind": "late", "delay": 0.03, "probability": 0.03},
        {"kind": "doubled", "delay": 0.01, "probability": 0.05},
        duration=5,
    )
    assert not trial.wrong()
    assert share(trial.between(1.5), lambda fix: fix.track) == 1
    assert trial.rmse(trial.between(1.5), tracked=True, axes=2) < 0.2


@pytest.mark.parametrize(
    ("scenario", "told"),
    [("uplink", "auto"), ("uplink", "network"), ("downlink", "auto"), ("network", "network")],
)
def test_one_line_says_that_no_packets_pass_between_anchors(scenario, told):
    changes = {"radio": {"network": "none", "antenna_delay": 0}}
    trial = play(scenario, **changes, parameters={"anchor_clocks": told})
    (notice,) = trial.notices
    assert notice.text.startswith("no packets between anchors")
    assert any(map(placed, trial.fixes)) == (scenario == "network")


@pytest.mark.parametrize("deaf", [False, True])
def test_a_tag_with_an_anchors_id_stays_a_tag(deaf):
    def renamed(records):
        return (one._replace(tag="A5") for one in records if not (deaf and one.anchor == "A5"))

    plain, trial = (
        play("free_running", duration=1),
        play("free_running", duration=1, through=renamed),
    )
    assert [fix.cycle for fix in trial.fixes] == [fix.cycle for fix in plain.fixes]
    assert trial.fixes[-1].status is Status.OK


names, ticks = st.sampled_from(["A1", "A2", "A3", "1", "", "?"]), st.integers(0, 2**64 - 1)
times = st.integers(0, 10**9) | st.integers(-(2**63), 2**63)
numbers, sigmas = st.none() | st.integers(0, 9), st.just(0.0) | st.floats()
strays = (
    st.builds(Reception, times, names, names, numbers, ticks | st.none(), ticks, sigmas)
    | st.builds(Difference, times, names, names, names, st.floats(), sigmas)
    | st.builds(Exchange, times, names, numbers, names, ticks, ticks, ticks, ticks)
)


@settings(max_examples=12, deadline=None)
@given(st.sampled_from(["network", *ONE_WAY]), st.lists(st.tuples(st.integers(0, 500), strays)))
def test_no_record_raises(scenario, damage):
    def damaged(records):
        records = list(records)
        for place, record in damage:
            records.insert(place, record)
        return records

    for fix in play(scenario, duration=0.7, through=damaged).fixes:
        assert not fix.motion or np.isfinite(fix.motion.covariance).all()
