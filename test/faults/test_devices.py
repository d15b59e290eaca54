"""Anchors and tags that die, return, restart, lose sync or are carried off."""

from itertools import pairwise

import numpy as np
import pytest
from faults.trial import STAMPED, SYSTEMS, placed, play, share

# Through the hall at 4 m/s, with 4 to 7 anchors in range.
DRIVE = {
    "tags": [{"waypoints": [[3, 4, 1], [57, 6, 1]], "speed": 4, "acceleration": 2}],
    "radio": {"max_anchors": 7, "max_range": 16.5},
    "parameters": {"acceleration_sigma": 2, "speed_sigma": 4},
    "duration": 12,
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_dead_anchor_is_soon_no_longer_waited_for_and_is_used_again_on_its_return(system):
    trial = play(system, {"kind": "lost", "anchors": "A8", "start": 1, "end": 4})
    waits = [wait for fix, wait in zip(trial.fixes, trial.waits) if 2 < fix.time < 4]
    assert max(waits) < 0.05
    assert share(trial.between(), placed) >= 0.97
    assert share(trial.between(4.3), lambda fix: "A8" in fix.used) >= 0.9
    assert not trial.wrong()


def test_the_clocks_reference_is_handed_over_on_a_drive_across_a_site():
    trial = play("hall", **DRIVE)
    clocks = [(fix, fix.clock) for fix in trial.between() if fix.clock]
    assert {len(fix.links) for fix in trial.fixes} <= {4, 5, 6, 7}
    assert len(clocks) >= 0.95 * len(trial.between())
    assert len({clock.reference for _, clock in clocks}) >= 2
    for (_, before), (_, after) in pairwise(clocks):
        assert (after.epoch > before.epoch) == (after.reference != before.reference)
    assert np.median(trial.waits) < 0.05
    assert not trial.wrong()


def test_an_anchor_that_is_near_but_silent_is_told_from_one_out_of_range():
    trial = play("hall", {"kind": "lost", "anchors": "N5", "start": 9}, **DRIVE)
    health = trial.health()
    assert trial.run.truth("1", trial.fixes[-1].time_ns).position[0] == pytest.approx(50, abs=2)
    assert health["N5"].state == "silent"
    assert health["S1"].state == health["N2"].state == "out_of_range"
    assert health["S6"].state == "ok"


@pytest.mark.parametrize("system", STAMPED)
@pytest.mark.parametrize("device", [{}, {"anchors": "A1"}, {"anchors": "A5"}], ids=str)
@pytest.mark.parametrize("off", [0, 0.7])
def test_a_restart_gives_no_wrong_fix_and_all_is_back_within_three_cycles(system, device, off):
    trial = play(system, {"kind": "restart", "start": 2 - off, "end": 2, **device}, duration=4)
    assert len(trial.between(2.2)) == 18
    assert share(trial.between(2.2), lambda fix: fix.motion and fix.clock and fix.track) == 1
    assert not trial.wrong()
    if not device:
        assert trial.fixes[-1].clock.epoch > trial.between(end=1.2)[-1].clock.epoch


def test_anchors_wrongly_said_to_be_synchronized_give_no_wrong_fix_and_the_cause():
    trial = play("free_running", parameters={"anchor_clocks": "synchronized"})
    assert share(trial.between(), placed) >= 0.95
    assert trial.rmse(trial.between(), axes=2) < 0.1
    assert not trial.wrong()
    assert any("anchor_clocks" in text for text in trial.warnings())


@pytest.mark.parametrize("clocks", ["auto", "synchronized"])
@pytest.mark.parametrize(
    "slip", [{"size": 3}, {"size": 3000}, {"drift": 0.003}, {"drift": 2}], ids=str
)
def test_an_anchor_that_loses_sync_gives_no_wrong_fix_and_is_named(clocks, slip):
    fault = {"kind": "out_of_sync", "anchors": "A4", "start": 1, **slip}
    trial = play("warehouse", fault, parameters={"anchor_clocks": clocks})
    assert share(trial.between(), placed) >= 0.95
    assert [a for a, one in trial.health().items() if one.state != "ok"] == ["A4"]
    assert trial.health()["A4"].state == "out_of_sync"
    assert any("A4" in text and "sync" in text for text in trial.warnings())
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_silent_tag_repeats_no_pose_and_starts_afresh_where_it_returns(system):
    silent = {"kind": "lost", "start": 2, "end": 7}
    trial = play(system, silent, {"kind": "carried", "by": [6, 7, 0], "start": 4}, duration=9)
    assert not trial.between(2, 7)
    assert share(trial.between(7.9), lambda fix: fix.motion and fix.track) == 1
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_tag_that_leaps_without_a_pause_is_found_within_a_second(system):
    trial = play(system, {"kind": "carried", "by": [6, 7, 0], "start": 2}, duration=4)
    after = trial.between(3)
    assert share(after, lambda fix: fix.motion and fix.track) == 1
    assert trial.rmse(after, tracked=True) < 0.5
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_track_stops_when_only_nonsense_comes(system):
    trial = play(system, {"kind": "false_range", "value": ".nan", "start": 1}, duration=8)
    assert share(trial.between(1), placed) == 0
    assert {fix.track.status.value for fix in trial.between(1) if fix.track} == {"coasting"}
    assert share(trial.between(6), lambda fix: fix.track) == 0
    assert not trial.wrong()
