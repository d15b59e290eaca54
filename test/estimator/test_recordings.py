"""Accuracy, availability and honest covariances on the recorded runs, with the defaults."""

import math

import pytest
from pace import slow
from recorded_runs import ROBOTS, RUNS, scores

# Of each cycle alone: the share that has a position, and its 2D RMSE. Both are c8cb573's.
ALONE = {
    "ucla": (0.80, 0.139), "lias": (0.99, 0.088), "hanyang_los": (0.88, 0.398),
    "hanyang_nlos": (0.87, 0.758), "inrol": (0.86, 0.137), "isas": (0.93, 0.209),
    "tiers": (0.98, 0.152), "labyrinth": (0.97, 0.325),
}  # fmt: skip
SMOOTHED = {  # by 0cd2076
    "ucla": 0.106, "lias": 0.074, "hanyang_los": 0.274, "hanyang_nlos": 0.520, "inrol": 0.103,
    "isas": 0.077, "tiers": 0.120, "labyrinth": 0.110, "plaza": 0.45,
}  # fmt: skip
HEADING_DEGREES = {"plaza, wheels": 3.0, "tiers, one body": 7.0}
# Where a run misses what the others meet, as docs/integrity.md says: the limit that it does meet.
SHORT = {
    "hanyang_los": {"tracked": 0.44, "smoothed": 0.39, "smoothed held": 0.8},
    "hanyang_nlos": {"claim": 2.8},
    "isas": {"tracked": 0.112},
    "plaza": {"tracked": 0.86},
    "plaza, wheels": {"tracked": 0.425},
    "esp32_wall": {"held": 0.75, "smoothed held": 0.55},
    "intel_3": {"held": 0.8, "smoothed held": 0.75},
}
LONG = {"lias", "inrol", "labyrinth, wheels, one anchor"}


def cases(runs):
    return [slow(name) if name in LONG else name for name in runs]


def assert_accurate_and_honest(name, run, found):
    short, track = SHORT.get(name, {}), found.tracked
    assert track.rmse_2d <= short.get("tracked", 1.05 * min(run.released, run.plain or math.inf))
    assert track.held >= short.get("held", 0.9)
    assert found.smoothed.held >= short.get("smoothed held", 0.85)
    assert track.wrong <= 0.005
    assert track.passed <= 0.01 and not track.passed_z > 0.01
    assert track.availability >= 0.98 and found.smoothed.availability >= 0.98
    assert track.claimed_2d < short.get("claim", 2.5) * track.rmse_2d
    assert found.smoothed.claimed_2d < 2.5 * found.smoothed.rmse_2d
    if name != "intel_3":  # where walls add up to 30 m, and pass for other faults too
        assert found.smoothed.passed <= 0.01
        # These radios, anchors and files are sound, though some read long or get blocked.
        assert {one.key for one in found.warnings} <= {"uncalibrated", "suspect_anchor"}


@pytest.mark.parametrize("name", cases(RUNS))
def test_a_recorded_run_is_tracked_accurately_and_honestly(recording, name):
    run = RUNS[name]
    found = scores(run, recording(run.folder))
    assert_accurate_and_honest(name, run, found)
    if name in SMOOTHED:
        assert found.smoothed.rmse_2d <= SHORT.get(name, {}).get("smoothed", 1.1 * SMOOTHED[name])
    if name in ALONE:
        share, rmse = ALONE[name]
        assert found.alone.availability >= share - 0.03
        assert found.alone.rmse_2d <= 1.2 * rmse
        assert found.alone.held >= 0.9
    if name in ("ucla", "lias", "tiers"):  # whose radios read 0.2 to 0.5 m long
        assert any("cftwlas calibrate" in notice.text for notice in found.warnings)


@pytest.mark.parametrize("name", cases(ROBOTS))
def test_wheels_and_a_second_tag_sharpen_the_track_and_give_its_heading(recording, name):
    run = ROBOTS[name]
    found = scores(run, recording(run.folder))
    assert_accurate_and_honest(name, run, found)
    assert found.smoothed.rmse_2d < found.tracked.rmse_2d
    if name in HEADING_DEGREES:
        assert math.degrees(found.tracked.heading_rms) <= HEADING_DEGREES[name]
