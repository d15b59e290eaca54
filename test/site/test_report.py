"""What `cftwlas report` says of simulated logs, whose faults are known."""

import html
import pickle
import re

import numpy as np
import pytest
from pace import slow
from site_drives import ROOM, command, drive, long_by

from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.records import Anchor
from cftwlas.results import Fix, Link, Motion, Status, Track
from cftwlas.settings import Settings
from cftwlas.simulation import simulate
from cftwlas.site.report.series import BINS, Series, Trail, bin_width
from cftwlas.site.report.summary import Summary


def report(folder, *flags):
    out = folder / "report.html"
    result = command(
        "report", folder / "log.csv", "--anchors", folder / "anchors.csv", "--out", out, *flags
    )
    return result.code, out.read_text(encoding="utf-8")


def text_of(page, element):
    inside = re.search(rf"<{element}[ >].*?</{element.split()[0]}>", page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", inside)).split())


def named(text):
    return set(re.findall(r"\bA\d\b", text))


def test_a_sound_site_has_nothing_to_fix_and_errors_as_small_as_its_noise(tmp_path):
    drive(tmp_path, output="time_stamps", duration=20)
    code, page = report(tmp_path, "--truth", tmp_path / "truth.csv")
    assert (code, text_of(page, "h1")) == (0, "Nothing to fix")
    assert (
        0.01 < float(re.search(r"2D RMSE of the track ([\d.]+)", text_of(page, "header"))[1]) < 0.1
    )
    assert "the anchors' shared clock" in text_of(page, 'section id="clock"')


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "moved", "anchors": ["A6"], "by": [0.8, -0.6, 0]}, r"moved by (0\.9|1\.[01]) m"),
        slow({"kind": "swapped", "anchors": ["A2", "A7"]}, "swapped"),
    ],
)
def test_the_top_names_the_misplaced_anchors_and_no_others(tmp_path, fault, words):
    drive(tmp_path, faults=[fault, long_by(0.5)], output="time_stamps")
    _, page = report(tmp_path)
    assert re.search(words, text_of(page, "h1"))
    assert named(text_of(page, "h1")) == named(text_of(page, "header")) == set(fault["anchors"])
    assert re.search(r"read 0\.(4[7-9]|5[0-3]) m long", text_of(page, "header"))


def test_the_error_of_each_cycles_own_drift_is_not_taken_for_moved_anchors(tmp_path):
    """With six synchronized anchors, it fits a tag that bobs below two raised ones as well."""
    plan = [(17.89, 11.44), (12.01, 19.86), (4.44, 19.86), (0, 10.25), (2.95, 0), (11.88, 0)]
    anchors = {f"A{k}": [x, y, 0.4 if k % 2 else 3.5] for k, (x, y) in enumerate(plan)}
    lap = [[2.7, 3, 1], [15.2, 3, 1], [15.2, 16.9, 1], [8.9, 10.9, 1], [2.7, 16.9, 1]]
    run = simulate({"duration": 60, "seed": 8, "anchors": anchors, "tags": [{"waypoints": lap}]})
    write_anchors(tmp_path / "anchors.csv", run.anchors)
    write_log(tmp_path / "log.csv", run.answers())
    assert not named(text_of(report(tmp_path)[1], "header"))


def test_a_lost_anchor_an_unknown_id_and_a_silence_are_all_told(tmp_path):
    faults = [
        {"kind": "renamed", "anchors": ["A3"], "id": "stray"},
        {"kind": "lost", "start": 4, "end": 9},
        {"kind": "lost", "anchors": ["A5"], "start": 12},
    ]
    drive(tmp_path, faults=faults, duration=18)
    header = text_of(report(tmp_path, "--height", 1)[1], "header")
    assert "Nothing was heard from anchor 'A3'" in header
    assert re.findall(r"'(A\d)' was silent", header) == ["A5"]
    assert "stray" in header
    assert re.search(r"no position for 5\.\d s", header)


@pytest.mark.parametrize(("other", "advice"), [(1, "setting height"), (2.5, "them in heights")])
def test_one_height_is_advised_only_for_tags_that_share_one(tmp_path, other, advice):
    site = dict(list(ROOM.items())[:6:2], A8=ROOM["A8"])
    tags = [{"waypoints": [[6, 4, z], [12, 5, z]]} for z in (1, other)]
    drive(tmp_path, site, duration=3, tags=tags, faults=[{"kind": "lost", "probability": 0.1}])
    header = text_of(report(tmp_path)[1], "header")
    assert set(re.findall("setting height|them in heights", header)) == {advice}


def test_blinks_and_the_anchors_own_log_give_a_page_that_names_a_blocked_anchor(tmp_path):
    wall = long_by(1.5, ["A2"], tags="T", start=2)
    network = {"anchor_clocks": "free_running", "network": "two_way", "network_rate": 3}
    run = drive(tmp_path, faults=[wall], duration=5, output="uplink", **network)
    write_log(tmp_path / "log.csv", run.records(of_anchors=False))
    write_log(tmp_path / "network.csv", run.records(of_tags=False))
    logs, out = (tmp_path / "log.csv", tmp_path / "network.csv"), tmp_path / "report.html"
    assert command("report", *logs, "--anchors", tmp_path / "anchors.csv", "--out", out).code == 0
    page = out.read_text(encoding="utf-8")
    assert named(text_of(page, "header")) == {"A2"}
    assert text_of(page, 'section id="network"').count("settled") == len(ROOM)


def test_a_log_of_another_site_still_gives_a_page_that_says_so(tmp_path):
    run = drive(tmp_path, duration=2)
    write_log(tmp_path / "log.csv", (a._replace(anchor="x" + a.anchor) for a in run.answers()))
    code, page = report(tmp_path)
    assert code == 1
    assert text_of(page, "h1").startswith("Fix this first")
    assert "xA1" in text_of(page, "header")


def test_a_series_keeps_its_counts_means_and_extremes_as_its_bins_widen():
    times = np.arange(0, 5000, 0.25)
    series = Series()
    for time in times:
        series.add(time, 7.0 if time == 1234 else 1.0)
    width = bin_width(times[-1])
    count, mean, least, greatest = series.binned(width, BINS)
    assert (count.sum(), np.nansum(count * mean)) == pytest.approx((len(times), len(times) + 6))
    assert (np.nanmin(least), np.nanargmax(greatest)) == (1.0, int(1234 / width))


def test_a_trail_of_many_laps_still_follows_the_path():
    trail = Trail()
    noise = np.random.default_rng(1).normal(0, 0.03, (40_000, 2))
    for step, (dx, dy) in enumerate(noise):
        trail.add(20 * np.cos(step / 100) + dx, 20 * np.sin(step / 100) + dy)
    middles = np.concatenate([np.add(line[1:], line[:-1]) / 2 for line in trail.lines()])
    assert np.abs(np.hypot(*middles.T) - 20).max() < 0.2
    assert len(np.unique(np.degrees(np.arctan2(*middles.T)) // 5)) == 72


def test_the_summary_does_not_grow_with_the_log():
    anchors = [Anchor(name, *place) for name, place in list(ROOM.items())[:3]]
    summary, sizes = Summary(anchors, Settings()), []
    for step, (x, y) in enumerate(np.random.default_rng(2).uniform(0, 10, (24_000, 2)).tolist()):
        motion = Motion((x, y, 0.0), (0.0, 0.0, 0.0), np.eye(6), False, False)
        links = [Link(anchor.id, x + y, 0.1, 0.0, x, "", 0.0, 0.0) for anchor in anchors]
        track = Track(Status.OK, motion, None, [], [])
        summary.add(Fix(step * 10**8, "T", step, Status.OK, motion, None, links, track))
        if step + 1 in (6000, 24_000):
            sizes.append(len(pickle.dumps(summary)))
    assert sizes[1] < 1.25 * sizes[0]
