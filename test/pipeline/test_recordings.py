"""Accuracy, availability and honest covariances on four recorded runs, with the defaults."""

import pytest

from cftwlas import backend
from cftwlas.files.anchors import read_anchors
from cftwlas.files.fixes import motion_of
from cftwlas.files.logs import read_log
from cftwlas.files.truth import read_truth
from cftwlas.localizer import Localizer
from cftwlas.scoring import Scorer
from cftwlas.settings import Settings

HANYANG = {"height": 1.0, "time_offset": -0.17}
# The settings; the fixes and 2D RMSE of least squares with a chi-square test; the track's limit.
RUNS = {
    "ucla": ({"range_bias": 0.5}, 459, 0.138, 0.134),
    "lias": ({"range_bias": 0.23, "height": 0.97}, 10996, 0.088, 0.08),
    "hanyang_los": (HANYANG, 1605, 0.399, 0.37),
    "hanyang_nlos": (HANYANG, 2265, 0.969, 0.68),
}


def score(fixes, truth, tracked):
    scorer = Scorer(truth)
    for fix in fixes:
        scorer.add(fix, motion_of(fix, tracked))
    return scorer.score()


@pytest.mark.parametrize("name", RUNS)
def test_a_recorded_run_is_solved_accurately_and_honestly(recording, name):
    folder, (changes, baseline_fixes, baseline_rmse, tracked_rmse) = recording(name), RUNS[name]
    backend.warm()
    anchors, settings = read_anchors(folder / "anchors.csv"), Settings().updated(changes)
    truth = read_truth(folder / "truth.csv")
    fixes = list(Localizer(anchors, settings).run(read_log(folder / "log.csv")))
    alone, tracked = score(fixes, truth, False), score(fixes, truth, True)
    smoothed = score(Localizer(anchors, settings).smooth(read_log(folder / "log.csv")), truth, True)

    assert alone.positions >= 0.95 * baseline_fixes
    assert alone.rmse_2d <= 1.03 * baseline_rmse
    assert tracked.availability >= 0.98
    assert smoothed.rmse_2d < tracked.rmse_2d <= tracked_rmse
    for one in alone, tracked, smoothed:
        assert one.worst < 10
        assert one.held >= 0.85
        assert one.claimed_2d <= 3 * one.rmse_2d
    if name == "ucla":
        assert alone.rmse_3d <= 1.03 * 0.383
        assert smoothed.rmse_3d < tracked.rmse_3d <= 0.22
        assert all(fix.clock for fix in fixes if fix.motion)


def test_real_radios_that_read_half_a_metre_long_still_give_fixes(recording):
    folder, notices = recording("ucla"), []
    localizer = Localizer(read_anchors(folder / "anchors.csv"), Settings(), notices.append)
    fixes = list(localizer.run(read_log(folder / "log.csv")))
    alone = score(fixes, read_truth(folder / "truth.csv"), False)
    assert alone.positions >= 430
    assert alone.rmse_2d < 0.35 and alone.held >= 0.85
    assert any("cftwlas calibrate" in notice.text for notice in notices)
