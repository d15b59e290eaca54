"""Captures and patterns, through `cftwlas record` and `cftwlas solve` as a user runs them."""

import csv
import math
import os
import signal
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import pytest

from cftwlas.cli.main import main
from cftwlas.files.anchors import read_anchors, write_anchors
from cftwlas.radios.capture import capture_cycles
from cftwlas.radios.formats import FORMATS
from cftwlas.simulation import load_scenario
from cftwlas.simulation.radios.run import RadioSimulation
from cftwlas.sources import read_log

ROOT = Path(__file__).resolve().parents[2]
ANCHORS = {"A": [0, 0, 2.5], "B": [7, 0, 0.5], "C": [7, 5, 2.5], "D": [0, 5, 0.5]}
TAG = [2.0, 3.5, 1.0]
RANGE = r"(?P<anchor>\w)=(?P<range>[\d.]+)"


def record(folder, data, *flags):
    (folder / "capture").write_bytes(data)
    return main(["record", str(folder / "capture"), "--out", str(folder / "log.csv"), *flags])


def logged(folder):
    return [(a.time_ns / 1e9, a.tag, a.anchor, a.range) for a in read_log(folder / "log.csv")]


def start(*words, **options):
    words = [sys.executable, "-m", "cftwlas", *map(str, words)]
    return subprocess.Popen(words, cwd=ROOT, stderr=subprocess.PIPE, **options)


@pytest.mark.parametrize("name", FORMATS)
def test_solve_finds_the_tag_in_a_capture_with_no_flag(tmp_path, name):
    changes = {"anchors": ANCHORS, "tags": [{"waypoints": [TAG]}], "radio": {"sigma": 0.01}}
    run = RadioSimulation(load_scenario("ranges", duration=0.8, **changes), name)
    data = b"".join(data for _, data in run.output())
    capture, anchors, out = (tmp_path / file for file in ("capture", "anchors.csv", "fixes.csv"))
    capture.write_bytes(b"\xfe\x00boot\r\n" + data[:-9])
    write_anchors(anchors, run.anchors)
    assert (
        main([*map(str, ("solve", capture, "--anchors", anchors, "--height", 1, "--out", out))])
        == 0
    )
    fixes = list(csv.DictReader(out.read_text().splitlines()))[:7]
    assert len(fixes) == 7
    assert max(math.dist([float(fix["x"]), float(fix["y"])], TAG[:2]) for fix in fixes) < 0.1


@pytest.mark.parametrize(
    "text",
    [
        "time,anchor,range,raw\n" + "1.5,0,3.94,an0:3.94m\n" * 9,
        "who,where,how far\n" + "T,A,1.5\nT,B,2.5\n" * 9,
        "".join(f"{second},A,1.5\n{second},B,2.5\n" * 9 for second in (7, 8)),
        "".join(f"{ms},1,1.5\n{ms},2,2.5\n" for ms in range(1000, 3000, 100)),
        "",
    ],
    ids=["raw column", "unknown header", "seconds first", "millis first", "empty"],
)
def test_a_log_is_not_taken_for_a_capture(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    assert capture_cycles(tmp_path / "log.csv") is None


def test_anchors_that_join_one_by_one_are_in_the_next_cycle_at_once(tmp_path):
    rounds = ["0"] * 12 + ["01", "012", "02", "012"]
    assert (
        record(tmp_path, "".join(f"an{n}:1.50m\r\n" for one in rounds for n in one).encode()) == 0
    )
    assert [(round(time, 3), anchor) for time, _, anchor, _ in logged(tmp_path)] == [
        (round(1 + number / 10, 3), anchor) for number, one in enumerate(rounds) for anchor in one
    ]


def test_reports_that_are_empty_or_damaged_leave_their_gap(tmp_path):
    line = b'{"links":[{"A":"1","R":"2.5"}]}'
    assert record(tmp_path, line + b'{"links":[]}' + line + line[:20] + line) == 0
    assert [time for time, *_ in logged(tmp_path)] == [1, 3, 5]


def test_stock_radios_carried_from_anchor_to_anchor_give_a_survey(tmp_path):
    places = {"0": (0, 0), "1": (6, 0), "2": (7, 5), "3": (1, 4)}
    lines = dict.fromkeys(places, "")
    for asker, other in permutations(places, 2):
        lines[asker] += f"an{other}:{math.dist(places[asker], places[other]):.2f}m\r\n"
    links, known, out = (tmp_path / name for name in ("links.csv", "known.csv", "anchors.csv"))
    for asker, text in lines.items():
        assert record(tmp_path, text.encode() * 20, "--tag-id", asker) == 0
        with links.open("a") as joined:
            joined.write((tmp_path / "log.csv").read_text())
        (tmp_path / "log.csv").unlink()
    known.write_text("anchor,x,y\n0,0,0\n1,6,0\n3,1,4\n")
    assert main(["survey", str(links), "--known", str(known), "--out", str(out)]) == 0
    assert {a.id: a[1:3] for a in read_anchors(out)}["2"] == pytest.approx((7, 5), abs=0.03)


@pytest.mark.parametrize(
    ("pattern", "text", "expected"),
    [
        (
            RANGE,
            "boot\nA=1.5 B=2\nA=0\nA=1.2.3\nA=3.5\n",
            [(1, "0", "A", 1.5), (1, "0", "B", 2), (1.1, "0", "A", 3.5)],
        ),
        (
            r"(?P<tag>T\d)@(?P<time_ms>\d+)|(?P<anchor>\w+):(?P<range_cm>\d+)",
            "T1@5000 küche:150\r\nT1@5250 küche:250\r\n",
            [(1, "T1", "küche", 1.5), (1.25, "T1", "küche", 2.5)],
        ),
        (
            r"^(?P<time>\S+);(?P<anchor>\d+);(?P<range_mm>\w+)$",
            "7,5;007;0x5dc\n8,25;007;2500\nnan;007;1\n1e999;007;1\n",
            [(1, "0", "007", 1.5), (1.75, "0", "007", 2.5)],
        ),
    ],
    ids=["metres", "a line's tag and time", "decimal commas and hex"],
)  # fmt: skip
def test_a_pattern_reads_the_users_own_lines(tmp_path, pattern, text, expected):
    assert record(tmp_path, text.encode(), "--pattern", pattern) == 0
    assert logged(tmp_path) == expected


@pytest.mark.parametrize(
    ("flags", "text", "words"),
    [
        (["--pattern", "(?P<anchor>"], "", "no regular expression"),
        (["--pattern", r"(?P<range>\d+)"], "", "needs a group named anchor"),
        (["--pattern", r"(?P<anchor>\w)=(?P<dist>\d+)"], "", "named 'dist'"),
        (["--pattern", RANGE, "--format", "csv"], "", "not both"),
        (["--pattern", RANGE], "A is 3 m away\n", "text such as 'A is 3 m away'"),
        ([], "A=1.5\n", "describe them with a pattern"),
        (
            ["--pattern", rf"(?P<time>\d+) {RANGE}"],
            "1000 A=1\n1100 A=1\n",
            "name it time_ms",
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_pattern_that_cannot_work_is_refused_with_the_cause(tmp_path, capsys, flags, text, words):
    assert record(tmp_path, text.encode(), *flags) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "log.csv").exists()


@pytest.mark.parametrize(("unit", "ranges"), [("", [1.5]), ("m", [1.5, 2.2])])
def test_a_last_line_without_its_end_is_read_only_if_the_pattern_shows_it_whole(
    tmp_path, unit, ranges
):
    assert record(tmp_path, f"A=1.5{unit}\nB=2.2{unit}".encode(), "--pattern", RANGE + unit) == 0
    assert [row[-1] for row in logged(tmp_path)] == ranges


def test_rows_whose_time_looks_like_millis_are_warned_of(tmp_path, capsys):
    assert record(tmp_path, b"time,anchor,range\n1000,A,1.5\n1100,A,1.5\n1200,A,1.5\n") == 0
    assert "name it time_ms" in capsys.readouterr().err


def test_a_device_of_endless_zeros_is_refused(tmp_path, capsys):
    assert main(["record", "/dev/zero", "--out", str(tmp_path / "log.csv")]) == 2
    assert "not a serial port" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("first", "endless", "status"),
    [(b"", b"\0", 2), (b"", b" " * 99, 2), (b"an0:1.50m\n" * 3, b"y", 0)],
)
def test_an_endless_pipe_with_no_more_frames_ends(tmp_path, first, endless, status):
    out = tmp_path / "log.csv"
    with start("record", "/dev/stdin", "--out", out, stdin=subprocess.PIPE, bufsize=0) as recorder:
        recorder.stdin.write(first)
        with pytest.raises(BrokenPipeError):
            for _ in range(1000):
                recorder.stdin.write((endless * 4095)[:4095] + b"\n")
    assert (recorder.returncode, out.exists()) == (status, bool(first))


def test_a_hang_up_before_the_first_row_leaves_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with start("record", tmp_path / "pipe", "--out", tmp_path / "log.csv") as recorder:
        with open(tmp_path / "pipe", "wb"):  # which waits until it reads
            recorder.send_signal(signal.SIGHUP)
            recorder.wait()
        assert recorder.returncode == 128 + signal.SIGHUP
    assert [path.name for path in tmp_path.iterdir()] == ["pipe"]
