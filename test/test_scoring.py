"""Truth is interpolated, and fixes are scored against it, as geometry says."""

import math

import numpy as np
import pytest

from cftwlas.files.truth import read_truth
from cftwlas.results import Fix, Heading, Motion, Status
from cftwlas.site.scoring import Scorer


@pytest.fixture
def truth_of(tmp_path):
    def read(text):
        (tmp_path / "truth.csv").write_text(text)
        return read_truth(tmp_path / "truth.csv")

    return read


def add(scorer, time, position, covariance=None, tag="T", has_z=True):
    whole = np.eye(6)
    whole[:2, :2] = np.eye(2) if covariance is None else covariance
    motion = position and Motion(position, (0.0, 0.0, 0.0), whole, has_z, False)
    scorer.add(Fix(round(time * 1e9), tag, 0, Status.OK, motion, None, [], None), motion)


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_truth_is_interpolated_but_never_across_a_gap_or_beyond_its_ends(truth_of, start):
    rows = [(0.1, 1), (0.4, 4), (0.8, 8), (0.9, 9)]
    truth = truth_of("time,x,y\n" + "".join(f"{start + t:.1f},{x},0\n" for t, x in rows))
    times = start + np.array([0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 0.85, 0.9, 1.0])
    expected = [math.nan, 1, 2, 4, math.nan, 8, 8.5, 9, math.nan]
    np.testing.assert_allclose(truth.at(times)[:, 0], expected, atol=1e-4)


def test_truth_is_sorted_and_the_last_of_a_repeated_time_counts(truth_of):
    truth = truth_of("time,x,y,yaw_deg\n0.2,9,0,0\n0,0,0,0\n0.1,,,\n0.2,2,0,90\n")
    assert truth.at(0.1)[0] == pytest.approx(1.0)
    assert truth.of().yaws == pytest.approx([0, math.pi / 2])


def test_errors_and_availability_are_those_of_geometry(truth_of):
    scorer = Scorer(truth_of("time,x,y,z\n0,0,0,0\n0.2,0,0,0\n"))
    add(scorer, 0.0, (3.0, 4.0, 12.0))
    add(scorer, 0.1, (0.0, 0.0, 0.0))
    add(scorer, 0.2, None)
    add(scorer, 5.0, (99.0, 0.0, 0.0))
    score = scorer.score()
    assert (score.availability, score.scored, score.worst, score.held) == (0.75, 2, 13.0, 0.5)
    assert (score.rmse_2d, score.rmse_3d) == pytest.approx((5 / 2**0.5, 13 / 2**0.5))
    assert (score.claimed_2d, score.claimed_3d) == pytest.approx((2**0.5, 3**0.5))


def test_a_true_covariance_holds_95_percent_of_the_time(truth_of):
    covariance = [[4.0, -1.8], [-1.8, 1.0]]
    scorer = Scorer(truth_of("time,x,y,z\n0,0,0,1\n"))
    for x, y in np.random.default_rng(1).multivariate_normal([0, 0], covariance, 5000):
        add(scorer, 0.0, (x, y, 0.0), covariance, has_z=False)
    score = scorer.score()
    assert score.held == pytest.approx(0.95, abs=0.01)
    assert score.rmse_2d == pytest.approx(score.claimed_2d, rel=0.03)
    assert math.isnan(score.rmse_3d)


@pytest.mark.parametrize(
    "text, tag, error",
    [
        ("time,x,y\n0,1,0\n", None, 0),
        ("time,x,y\n0,1,0\n", "B", 4),
        ("time,x,y,tag\n0,1,0,A\n0,3,0,B\n", None, 2),
    ],
)
def test_each_tag_is_compared_with_its_own_truth_only(truth_of, text, tag, error):
    scorer = Scorer(truth_of(text), tag)
    for name, x in ("A", 1.0), ("B", 5.0), ("C", 99.0):
        add(scorer, 0.0, (x, 0.0, 0.0), tag=name)
    assert scorer.score().worst == error
    assert scorer.left_out


def test_protection_levels_have_a_median_and_a_share_that_was_passed(truth_of):
    scorer = Scorer(truth_of("time,x,y,z\n0,0,0,0\n"))
    for level in 4.0, 6.0, 7.0, 100.0:
        motion = Motion((3.0, 4.0, -2.0), (0.0, 0.0, 0.0), np.eye(6), True, False, level, level / 4)
        scorer.add(Fix(0, "T", 0, Status.OK, motion, None, [], None), motion)
    score = scorer.score()
    assert (score.protection, score.passed) == (6.5, 0.25)
    assert (score.protection_z, score.passed_z) == (1.625, 0.75)
    assert score.headings == 0 and math.isnan(score.heading_rms)


@pytest.mark.parametrize(
    "text",
    [
        "time,x,y,yaw_deg\n0,0,0,170\n0.2,0,0,-170\n",
        "time,x,y,qx,qy,qz,qw\n0,0,0,0,0,0.996195,0.087156\n0.2,0,0,0,0,-0.996195,0.087156\n",
    ],
)
def test_a_heading_is_compared_the_short_way_round(truth_of, text):
    scorer = Scorer(truth_of(text))
    motion = Motion((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), np.eye(6), False, False)
    for yaw in math.pi - 0.1, 0.1 - math.pi:
        fix = Fix(10**8, "T", 0, Status.OK, motion, None, [], None)
        scorer.add(fix, motion, Heading(yaw, 0.04, 0.0, 1.0))
    score = scorer.score()
    assert (score.headings, score.heading_rms, score.heading_claimed) == pytest.approx(
        (2, 0.1, 0.2)
    )
