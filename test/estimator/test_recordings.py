"""Accuracy, availability and honest covariances on the recorded runs, with the defaults."""

import math

import pytest
from pace import slow
from recorded_runs import ROBOTS, RUNS, scores

# Of each cycle alone: the share that has a position, and its 2D RMSE. Both are version 1.0's.
ALONE = {
    "ucla": (0.80, 0.139), "lias": (0.99, 0.088), "hanyang_los": (0.88, 0.398),
    "hanyang_nlos": (0.87, 0.758), "inrol": (0.86, 0.137), "isas": (0.93, 0.209),
    "tiers": (0.98, 0.152), "labyrinth": (0.97, 0.325),
}  # fmt: skip
# The 2D RMSE of the track, and the RMS of its heading in degrees.
DRIVEN = {
    "labyrinth, wheels": (0.07, None),
    "labyrinth, wheels, one anchor": (0.09, None),
    "plaza, wheels": (0.40, 3.0),
    "tiers, one body": (0.135, 7.0),
}
LONG = {
    "lias",
    "hanyang_nlos",
    "inrol",
    "tiers",
    "labyrinth, wheels, one anchor",
    "tiers, one body",
}


def assert_honest(found):
    for one in found.tracked, found.smoothed:
        assert one.availability >= 0.98
        assert one.held >= 0.85
        assert one.passed <= 0.01
        assert one.claimed_2d < 2.5 * one.rmse_2d
    # These radios, anchors and files are sound, though some read long or get blocked.
    assert {one.key for one in found.warnings} <= {"uncalibrated", "suspect_anchor"}


@pytest.mark.parametrize("name", [slow(name) if name in LONG else name for name in RUNS])
def test_a_recorded_run_is_tracked_accurately_and_honestly(recording, name):
    run = RUNS[name]
    found = scores(run, recording(run.folder))
    assert_honest(found)
    tracked, smoothed = run.released or (0.85, 0.45)
    assert found.tracked.rmse_2d <= 1.1 * tracked
    assert found.smoothed.rmse_2d <= 1.1 * smoothed
    if name in ALONE:
        share, rmse = ALONE[name]
        assert found.alone.availability >= share - 0.03
        assert found.alone.rmse_2d <= 1.2 * rmse
        assert found.alone.held >= 0.9


@pytest.mark.parametrize("name", [slow(name) if name in LONG else name for name in ROBOTS])
def test_wheels_and_a_second_tag_sharpen_the_track_and_give_its_heading(recording, name):
    run, (rmse, degrees) = ROBOTS[name], DRIVEN[name]
    found = scores(run, recording(run.folder))
    assert_honest(found)
    assert found.smoothed.rmse_2d < found.tracked.rmse_2d <= rmse
    if degrees:
        assert math.degrees(found.tracked.heading_rms) <= degrees


def test_real_radios_that_read_half_a_metre_long_are_learned_and_named(recording):
    found = scores(RUNS["ucla"], recording("ucla"), range_bias=0.0)
    assert_honest(found)
    assert found.tracked.rmse_2d < 0.16
    assert any("cftwlas calibrate" in notice.text for notice in found.warnings)
