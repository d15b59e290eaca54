"""How often a fault is caught, how rarely a false alarm is raised, and what tracking gains."""

import numpy as np
import pytest
from faults.trial import SYSTEMS, placed, play, share


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(("sigmas", "least"), [(10, 0.95), (15, 0.99)])
def test_an_anchor_that_reads_long_is_excluded(system, sigmas, least):
    # Each anchor in turn, for 3 s. The sigma of a range from two times of arrival is the smaller.
    size = sigmas * 0.1 / (1 if system == "ranges" else np.sqrt(2))
    faults = [
        {
            "kind": "extra_range",
            "anchors": f"A{n}",
            "size": size,
            "start": 3 * n - 2,
            "end": 3 * n + 1,
        }
        for n in range(1, 9)
    ]
    trial = play(system, *faults, duration=25)
    caught = share(trial.between(1), lambda fix: f"A{int((fix.time + 2) // 3)}" in fix.excluded)
    assert caught >= least
    assert not trial.wrong()


@pytest.fixture(scope="module", params=SYSTEMS)
def clean(request):
    return play(request.param, duration=60)


def test_clean_data_rarely_loses_an_anchor_or_a_fix(clean):
    assert share(clean.fixes, lambda fix: len(fix.used) < 8) <= 0.01


def test_tracking_cuts_the_error_of_position_and_clock(clean):
    assert_tracking_gains(clean)


@pytest.mark.parametrize("system", SYSTEMS)
def test_tracking_cuts_white_noise_further(system):
    white = {"slow_sigma": 0, "tag_bias_sigma": 0, "scale_error": 0, "antenna_delay": 0}
    assert_tracking_gains(play(system, duration=30, radio=white), 0.6)


def test_the_papers_scenario_is_tracked_at_up_to_50_metres_a_second():
    trial = play("paper", duration=45)
    speeds = [np.linalg.norm(trial.run.truth("1", fix.time_ns).velocity) for fix in trial.fixes]
    assert max(speeds) == pytest.approx(50)
    assert_tracking_gains(trial, 0.6)


@pytest.mark.parametrize(
    "radio", [{}, {"anchor_clocks": "synchronized"}, {"output": "ranges"}], ids=str
)
def test_a_drive_under_ceiling_anchors_of_which_four_answer_is_tracked(radio):
    trial = play("hall", duration=62, radio=radio)
    assert len({link.anchor for fix in trial.fixes for link in fix.links}) == 14
    assert share(trial.between(), placed) >= 0.97
    assert_tracking_gains(trial)


def assert_tracking_gains(trial, gain=0.8):
    """No filter averages the slow errors away, so with them it gains less."""
    fixes = trial.between()
    assert share(fixes, lambda fix: fix.track) >= 0.99
    assert trial.rmse(fixes, tracked=True) <= gain * trial.rmse(fixes)
    if trial.run.scenario.radio.output == "time_stamps":
        alone = [trial.clock_error(fix, fix.clock) for fix in fixes if fix.clock]
        tracked = [trial.clock_error(fix, fix.track.clock) for fix in fixes if fix.track.clock]
        assert min(len(alone), len(tracked)) >= 0.97 * len(fixes)
        # Each free-running link's own filter has already taken some error off a single cycle.
        most = 0.65 if trial.run.scenario.radio.anchor_clocks == "free_running" else 0.4
        assert np.mean(np.square(tracked)) <= most**2 * np.mean(np.square(alone))
    assert not trial.wrong()
