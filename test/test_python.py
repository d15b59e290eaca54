"""The public Python interface, used only as a program would use it."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cftwlas
from cftwlas import Anchor, Localizer, Range, Settings, Wheels, locate

ROOT = Path(__file__).resolve().parents[1]
PLACES = np.array([(0, 0, 3), (5, -1, 0.3), (10, 0, 3), (10, 8, 0.3), (5, 9, 3), (0, 8, 0.3)])
ANCHORS = [Anchor(f"A{i}", *place) for i, place in enumerate(PLACES.tolist())]


def place(seconds, ahead=0.0):
    return np.array([3, 2 + 0.8 * seconds + ahead, 1.2])


def distances(position):
    return np.linalg.norm(PLACES - np.asarray(position)[..., None, :], axis=-1)


def cycle(number, tag="T", ahead=0.0):
    values = distances(place(number / 10, ahead)).tolist()
    return [Range(number * 10**8, tag, number, a.id, value) for a, value in zip(ANCHORS, values)]


def log(cycles=30):
    return [one for number in range(cycles) for one in cycle(number)]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{a.id},{a.x},{a.y},{a.z}\n" for a in ANCHORS)
    Path("anchors.csv").write_text("anchor,x,y,z\n" + rows)
    rows = "".join(f"{r.time_ns / 1e9},T,{r.anchor},{r.range}\n" for r in log())
    Path("log.csv").write_text("time,tag,anchor,range\n" + rows)


def test_every_public_name_is_there_and_the_localizer_promises_little():
    assert all(getattr(cftwlas, name).__name__ == name for name in cftwlas.__all__)
    names = {name for name in dir(Localizer(ANCHORS)) if name[0] != "_"}
    assert names == {"add", "flush", "run", "smooth"}


def test_the_pages_examples_give_what_geometry_says(files):
    first, *rest = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S
    )
    names = {}
    exec(first, names)
    fix = names["fix"]
    assert (fix.time, fix.tag, fix.status, fix.track.yaw) == (2.9, "T", "ok", None)
    assert fix.position == pytest.approx(place(2.9), abs=0.01)
    assert fix.track.position == pytest.approx(place(2.9), abs=0.01)
    assert fix.track.velocity == pytest.approx([0, 0.8, 0], abs=0.02)
    exec("".join(rest), names)
    assert names["found"].position == pytest.approx([3, 4])


def test_the_example_plots_a_track(files):
    pytest.importorskip("matplotlib")
    command = sys.executable, ROOT / "examples/plot_track.py", "log.csv", "anchors.csv"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
    subprocess.run([*command, "--out", "track.svg"], check=True, env=environment)
    assert "track of tag T" in Path("track.svg").read_text()


def test_records_one_at_a_time_give_the_fixes_of_the_whole_log():
    records, live = log()[:-4], Localizer(ANCHORS)
    fixes = [fix for record in records for fix in live.add(record)]
    assert len(fixes) == 29
    (last,) = live.flush()
    assert (last.status, last.position, last.protection) == ("too_few_anchors", None, math.inf)
    for one, other in zip([*fixes, last], Localizer(ANCHORS).run(records), strict=True):
        assert one.track.position == pytest.approx(other.track.position)


def test_another_tags_stamps_close_the_cycle_of_one_that_fell_silent():
    live = Localizer(ANCHORS)
    assert not live.add(cycle(0, "gone")[0])
    assert [fix.tag for fix in live.add(cycle(10))] == ["gone", "T"]


def test_a_blocked_anchor_is_named_and_an_unknown_one_is_logged(caplog):
    records = [r._replace(range=r.range + (r.anchor == "A2" and r.cycle > 20)) for r in log()]
    fixes = Localizer(ANCHORS).smooth([records[0]._replace(anchor="stray"), *records])
    assert [name for name, chance in fixes[-1].blocked.items() if chance > 0.5] == ["A2"]
    assert "stray" in caplog.text


def test_a_file_of_antennas_gives_a_heading(tmp_path):
    (tmp_path / "tags.csv").write_text("tag,x,y,z\nT,0,0,0\nU,1,0,0\n")
    localizer = Localizer(ANCHORS, Settings(antennas=tmp_path / "tags.csv", height=1.2))
    *_, last = localizer.run(c for n in range(20) for c in (cycle(n), cycle(n, "U", 1.0)))
    assert last.track.yaw == pytest.approx(math.pi / 2, abs=0.02)


@pytest.mark.parametrize("tag", ["T", ""])
def test_wheels_give_a_heading(tag):
    localizer = Localizer(ANCHORS, Settings(fuse_odometry=True, height=1.2))
    for number in range(40):
        assert not localizer.add(Wheels(number * 10**8, 0.8, 0, 0))
        (last,) = localizer.add(cycle(number, tag))
    assert last.track.yaw == pytest.approx(math.pi / 2, abs=0.02)


@pytest.mark.parametrize(
    "mistake, words",
    [
        (lambda: Localizer(PLACES), "read_anchors"),
        (lambda: Localizer(ANCHORS * 2), "same id"),
        (lambda: Localizer(ANCHORS).add(Range(0.1, "T", 0, "A0", 1.0)), "nanoseconds"),
        (lambda: Localizer(ANCHORS).add(Range(0, "T", 0, 7, 1.0)), "strings"),
        (lambda: Localizer(ANCHORS).add(Wheels(0, 1, 0, 0)), "fuse_odometry"),
        (lambda: list(Localizer(ANCHORS).run("log.csv")), "a record is"),
        (lambda: locate(PLACES, [1, 2]), "one an anchor"),
        (lambda: locate(PLACES.T, [1, 2, 3]), "anchors must be"),
        (lambda: locate(PLACES, [1] * 6, 0), "positive"),
    ],
)
def test_a_programs_mistake_is_named(mistake, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mistake()


@pytest.mark.parametrize("height", [None, 1.2])
def test_locate_finds_exact_ranges_exactly_in_a_batch_of_any_shape(height):
    true = np.array([[place(0), place(2)], [place(4), place(6)]])
    ranges = distances(true)
    ranges[0, 1, 2] = np.nan
    ranges[1, 1] = np.nan, -1, np.inf, 1e300, np.nan, 3
    found = locate(PLACES, ranges, height=height)
    assert found.solved.tolist() == [[True, True], [True, False]]
    assert found.position[found.solved] == pytest.approx(true[found.solved], abs=1e-4)
    assert found.covariance.shape == (2, 2, 3, 3) and np.isnan(found.position[1, 1]).all()
    assert found.status[1, 1] == "too_few_anchors"
    assert not locate(PLACES, [np.nan] * 6).solved


def test_locate_takes_out_an_anchors_bias_and_leaves_out_a_blocked_range():
    biased = [anchor._replace(bias=0.1 * i) for i, anchor in enumerate(ANCHORS)]
    found = locate(biased, distances(place(2)) + np.array([2, 0.1, 0.2, 0.3, 0.4, 0.5]), height=1.2)
    assert found.position == pytest.approx(place(2), abs=0.02)
