"""Units that a file does not name are recognised and said, or refused; right ones are left be."""

import logging
import math

import pytest
from foreign_logs import START_S, assert_ranges, shots, site

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors, write_anchors
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor
from cftwlas.sources import read_log

IDS = ["A", "B", "C", "D"]


def log(time=lambda s: s.seconds, distance=lambda s: s.range, tag="tag"):
    rows = (f"{time(s)},T,{s.anchor},{distance(s)}\n" for s in shots(IDS))
    return f"time,{tag},anchor,range\n" + "".join(rows)


def anchor_file(scale, axes="xyz"):
    rows = ([a.id, *(f"{v * scale:g}" for v in a[1 : 1 + len(axes)])] for a in site(IDS))
    return "".join(",".join(row) + "\n" for row in [["anchor", *axes], *rows])


@pytest.mark.parametrize("tag", ["tag", "from_id"])
@pytest.mark.parametrize("start_s", [START_S, 0, 1712, 48, 4 * 86400])
@pytest.mark.parametrize("unit, per_ms", [("ms", 1), ("us", 10**3), ("ns", 10**6)])
def test_times_in_a_small_unit_are_recognised_and_said(saved, caplog, tag, start_s, unit, per_ms):
    caplog.set_level(logging.INFO)
    path = saved(log(lambda s: (start_s * 1000 + s.ms) * per_ms, tag=tag))
    assert_ranges(read_log(path), shots(IDS), "T", start_s * 10**9)
    assert f" in {unit}" in caplog.text or f"read as {unit}" in caplog.text


def test_a_counter_that_went_through_a_float_is_still_one(saved):
    rows = read_log(saved(log(lambda s: 48213.0 + s.ms // 125 * 125)))
    assert [row.time_ns for row in rows][::4][:2] == [48_213_000_000, 48_338_000_000]


@pytest.mark.parametrize("start, period", [("0", 1), ("0.0", 10), (str(START_S), 60), ("0.5", 300)])
def test_a_slow_log_in_seconds_stays_in_seconds(saved, start, period):
    first = float(start) if "." in start else int(start)
    rows = read_log(saved(log(lambda s: first + s.ms // 125 * period)))
    assert [row.time_ns / 1e9 for row in rows][::4] == [first + n * period for n in range(12)]


@pytest.mark.parametrize("tag", ["tag", "from_id"])
@pytest.mark.parametrize("unit, per_m", [("cm", 100), ("mm", 1000)])
def test_ranges_in_a_small_unit_are_told_by_the_site(saved, caplog, tag, unit, per_m):
    path = saved(log(distance=lambda s: f"{s.range * per_m:.1f}", tag=tag))
    assert_ranges(read_log(path, site(IDS)), shots(IDS), "T")
    assert f"read as {unit}" in caplog.text


def test_a_site_and_a_log_in_millimetres_are_read_each_by_itself(saved, caplog):
    assert read_anchors(saved(anchor_file(1000))) == site(IDS)
    assert_ranges(read_log(saved(log(distance=lambda s: round(s.range * 1000)))), shots(IDS), "T")
    assert caplog.text.count("read as mm") == 2


@pytest.mark.parametrize("scale, axes", [(100, "xyz"), (100, "xy"), (1000, "xy")])
@pytest.mark.parametrize("ranges_too", [False, True])
def test_a_site_that_is_too_large_for_its_ranges_is_blamed(saved, scale, axes, ranges_too):
    anchors = read_anchors(saved(anchor_file(scale, axes)))
    text = log(distance=lambda s: round(s.range * scale) if ranges_too else s.range)
    with pytest.raises(InputError, match="mm or cm"):
        read_log(saved(text), anchors)


@pytest.mark.parametrize("size, tag", [(0.5, (70, 10)), (0.5, (300, 0)), (3000, (900, 700))])
def test_a_far_tag_and_a_wide_site_stay_in_metres(saved, tmp_path, size, tag):
    corners = [(0, 0), (size, 0), (size, size), (0, size)]
    anchors = [Anchor(name, *corner, 2.0) for name, corner in zip(IDS, corners)]
    write_anchors(tmp_path / "anchors.csv", anchors)
    assert read_anchors(tmp_path / "anchors.csv") == anchors
    true = {a.id: round(math.dist(a[1:3], tag), 3) for a in anchors}
    rows = read_log(saved(log(distance=lambda s: true[s.anchor])), anchors)
    assert {row.anchor: row.range for row in rows} == true


def test_a_huge_site_of_our_own_comes_back_in_metres(tmp_path):
    anchors = [Anchor(a.id, *(round(1000 * value) for value in a[1:4])) for a in site(IDS)]
    write_anchors(tmp_path / "anchors.csv", anchors)
    assert read_anchors(tmp_path / "anchors.csv") == anchors


@pytest.mark.parametrize(
    "top", ["", "# timestamp tx ty tz qx qy qz qw\n", "# ground truth\n# t[s] pose\n\n"]
)
@pytest.mark.parametrize("per_s", [1, 10**9])
def test_truth_is_read_in_the_format_of_tum(saved, top, per_s):
    turn = f"0 0 {math.sin(0.25)} {math.cos(0.25)}"
    rows = (f"{(START_S + n) * per_s} {n} -2.5 1e-1 {turn}\n" for n in range(3))
    trajectory = read_truth(saved(top + "".join(rows), "truth.txt")).of("any tag")
    assert list(trajectory.at(START_S + 2)) == [2, -2.5, 0.1]
    assert trajectory.yaws == pytest.approx([0.5] * 3)


def test_a_tum_file_without_attitudes_has_no_heading_and_eight_numbers_are_not_always_tum(saved):
    assert math.isnan(read_truth(saved("1 2 3 4 0 0 0 1\n")).of().yaws[0])
    with pytest.raises(InputError, match="no header"):
        read_truth(saved("1 2 3 4 5 6 7 8\n"))
