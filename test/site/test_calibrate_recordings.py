"""Calibration on the recorded runs, judged by the track that it then gives against their truth."""

import itertools
import math
import re

import pytest
from site_drives import command

from cftwlas.files.anchors import read_anchors
from cftwlas.files.logs import write_log
from cftwlas.sources import read_log


def track_error(log, run, anchors, axes, *flags):
    result = command(
        "solve", log, "--anchors", anchors, "--track", "--truth", run / "truth.csv", *flags
    )
    return float(re.search(rf"{axes} RMSE +([\d.]+)", result.said)[1])


def halves(run, folder, every=1):
    """With `every`, only that share of the instants is kept, for speed."""
    instants = itertools.groupby(read_log(run / "log.csv"), lambda answer: answer.time_ns)
    answers = [a for _, group in itertools.islice(instants, 0, None, every) for a in group]
    middle = len(answers) // 2
    write_log(folder / "first.csv", answers[:middle])
    write_log(folder / "second.csv", answers[middle:])
    return folder / "first.csv", folder / "second.csv"


def test_ucla_is_tracked_to_30_cm_after_calibrating_on_half_of_it(recording, tmp_path):
    run, out = recording("ucla"), tmp_path / "anchors.csv"
    seen, unseen = halves(run, tmp_path)
    result = command("calibrate", seen, "--anchors", run / "anchors.csv", "--out", out)
    assert "seem" not in result.said
    assert track_error(unseen, run, out, "3D") <= 0.30


@pytest.mark.parametrize("with_truth", [False, True])
@pytest.mark.slow
def test_lias_at_10_hz_is_tracked_to_8_cm_when_calibrated_and_to_7_with_the_bias_held(
    recording, tmp_path, with_truth
):
    """Each half is calibrated on the other. Version 1.0 reached 6 cm: it learned no scale, which
    here the short ranges' own bias misleads. `range_bias_sigma` holds the scale too.
    """
    run, out = recording("lias"), tmp_path / "anchors.csv"
    flags = ["--height", 0.97, *(["--truth", run / "truth.csv"] if with_truth else [])]
    free, held = [], []
    for seen, unseen in itertools.permutations(halves(run, tmp_path, every=10)):
        result = command("calibrate", seen, "--anchors", run / "anchors.csv", "--out", out, *flags)
        assert "warning" not in result.said
        judged = unseen, run, out, "2D", "--height", 0.97
        free.append(track_error(*judged))
        held.append(track_error(*judged, "--range-bias-sigma", 0.02))
    assert math.hypot(*free) / math.sqrt(2) <= 0.08
    assert math.hypot(*held) / math.sqrt(2) <= 0.07


@pytest.mark.parametrize("name", ["hanyang_los", "hanyang_nlos"])
def test_a_tag_far_outside_a_cluster_leaves_the_anchors_alone(recording, tmp_path, name):
    run, out = recording(name), tmp_path / "anchors.csv"
    result = command(
        "calibrate", run / "log.csv", "--anchors", run / "anchors.csv", "--height", 1, "--out", out
    )
    assert read_anchors(out) == read_anchors(run / "anchors.csv")
    assert "cannot show the biases" in result.said
    assert "seem" not in result.said
