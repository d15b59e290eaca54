"""Sites that are badly laid out, badly measured or badly set up."""

import numpy as np
import pytest
from faults.trial import STAMPED, SYSTEMS, placed, play, share

RING = [(0, 0), (6, 0), (12, 0), (12, 5), (12, 10), (6, 10), (0, 10), (0, 5)]


def layout(points):
    return {f"A{number}": list(point) for number, point in enumerate(points, 1)}


@pytest.mark.parametrize("system", SYSTEMS)
def test_an_unknown_id_is_ignored_and_said_once_with_the_ids_that_are_known(system):
    trial = play(system, {"kind": "renamed", "anchors": "A3", "id": "0x3F"}, duration=3)
    (text,) = [notice.text for notice in trial.notices if "0x3F" in notice.text]
    assert "A1" in text and "A8" in text
    assert share(trial.between(), lambda fix: len(fix.used) == 7) >= 0.95
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "swapped", "anchors": ["A2", "A5"]},
        {"kind": "moved", "anchors": ["A4"], "by": [1, 0, 0]},
    ],
    ids=["swapped", "moved"],
)
def test_anchors_that_are_not_where_the_file_says_are_named(system, fault):
    trial = play(system, fault, duration=10)
    assert [a for a, one in trial.health().items() if one.state == "suspect"] == fault["anchors"]
    assert all(anchor in " ".join(trial.warnings()) for anchor in fault["anchors"])
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(("side", "z"), [("below", 1), ("above", 7)])
def test_under_ceiling_anchors_x_and_y_are_right_and_z_is_on_the_side_given(system, side, z):
    trial = play(
        system,
        anchors=layout((x, y, 4) for x, y in RING),
        tags=[{"waypoints": [[2, 2, z], [10, 3, z], [6, 8, z]]}],
        parameters={"tag_side": side},
    )
    fixes = trial.between()
    assert share(fixes, placed) >= 0.97
    assert trial.rmse(fixes, axes=2) < 0.12
    assert max(abs(trial.error(fix)[2]) for fix in fixes if fix.motion) < 0.6
    assert max(abs(trial.error(fix, fix.track.motion)[2]) for fix in fixes) < 0.6
    assert sum("tag_side" in notice.text for notice in trial.notices) == 1
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    ("points", "waypoints"),
    [
        ([(5 * n, 0) for n in range(6)], [[3, 1.5], [22, 1.5], [22, -1.5], [3, -1.5]]),
        ([(5 * n, 0.1 * (-1) ** n) for n in range(6)], [[3, -2], [22, 2]]),
        ([(5 * n, 0, 3) for n in range(6)], [[3, 1.5, 1], [22, -1.5, 1]]),
        ([(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.4)], [[30, 20], [20, 35]]),
        ([(0, 0, 0), (1, 0, 1), (1, 1, 0), (0, 1, 1), (0.5, 0.4, 2)], [[30, 20, 1], [20, 35, 1]]),
    ],
    ids=["line", "nearly_a_line", "line_in_3d", "cluster", "cluster_in_3d"],
)
def test_poor_geometry_shows_in_the_covariance_or_the_status(system, points, waypoints):
    tags = [{"waypoints": waypoints, "speed": 1.5, "count": 2}]
    trial = play(system, anchors=layout(points), tags=tags, duration=4)
    assert share(trial.between(), lambda f: placed(f) or f.status.value == "bad_geometry") >= 0.9
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_an_uncalibrated_antenna_delay_still_gives_fixes_and_says_to_calibrate(system):
    defaults = {"request_sigma": 0.16, "response_sigma": 0.16, "range_sigma": 0.115}
    defaults |= {"range_bias_sigma": 0.1, "anchor_bias_sigma": 0.07}
    trial = play(system, {"kind": "extra_range", "size": 0.5}, duration=10, parameters=defaults)
    assert share(trial.between(), placed) >= 0.9
    assert trial.rmse(trial.between(), axes=2) < 0.5
    assert any("cftwlas calibrate" in text for text in trial.warnings())
    assert not trial.wrong()


def assert_says_that_nothing_fits(trial, cause):
    assert not any(fix.motion or fix.track for fix in trial.fixes)
    assert any(cause in text for text in trial.warnings()), trial.warnings()


@pytest.mark.parametrize("system", SYSTEMS)
def test_anchors_in_millimetres_are_named_as_the_cause(system):
    trial = play(system, {"kind": "scaled_anchor_file", "factor": 1000}, duration=4)
    assert_says_that_nothing_fits(trial, "millimetres")


@pytest.mark.parametrize("system", STAMPED)
@pytest.mark.parametrize("tick_period", [1e-9, 1e-12])
def test_a_wrong_tick_period_is_named_as_the_cause(system, tick_period):
    trial = play(system, duration=4, parameters={"tick_period": tick_period})
    assert_says_that_nothing_fits(trial, "tick_period")


@pytest.mark.parametrize("system", STAMPED)
def test_stamps_of_32_bits_where_40_are_set_are_named_and_give_no_wrong_position(system):
    trial = play(system, radio={"counter_bits": 32}, parameters={"counter_bits": 40})
    assert any("counter_bits" in text for text in trial.warnings())
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_sound_site_raises_no_warning(system):
    trial = play(system, duration=10)
    assert not trial.warnings()
    assert {one.state for one in trial.health().values()} == {"ok"}
    surprises = [trial.surprise(fix, fix.motion) for fix in trial.fixes if fix.motion]
    # 3 would be exact. The defaults allow for real radios, which are worse than the simulator's.
    assert 0.6 < np.mean(surprises) < 3


@pytest.mark.parametrize("system", SYSTEMS)
def test_with_white_noise_alone_the_error_of_a_pose_follows_its_covariance(system):
    white = {"slow_sigma": 0, "tag_bias_sigma": 0, "scale_error": 0, "antenna_delay": 0}
    stated = dict.fromkeys(("request_sigma", "response_sigma", "range_sigma"), 0.1)
    ideal = {"range_bias_sigma": 0, "anchor_bias_sigma": 0, **stated}
    # A tag that is polled for long is given the speed that this one has.
    trial = play(system, duration=10, radio=white, parameters={**ideal, "speed_sigma": 0.6})
    surprises = [trial.surprise(fix, fix.motion) for fix in trial.between() if fix.motion]
    assert np.mean(surprises) == pytest.approx(3, rel=0.3)
