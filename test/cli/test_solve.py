"""`cftwlas solve`, from file to file, on a site whose answer is known from geometry."""

import csv
import io
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cftwlas.cli.main import main
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor, Range
from cftwlas.simulation import simulate
from cftwlas.sources import read_log

CORNERS = [(0, 0), (10, 0), (10, 8), (0, 8), (5, -2)]
ANCHORS = [Anchor(name, x, y) for name, (x, y) in zip(["=1+1", "<b>", "C", "D", "E 1"], CORNERS)]
HEADER = (
    "time,tag,cycle,status,x,y,z,vx,vy,vz,sigma_x,sigma_y,sigma_z,cov_xy,"
    "offset,offset_sigma,drift,used,excluded,yaw,sigma_yaw,protection,protection_z"
)


def position(seconds):
    return 3 + 0.5 * seconds, 4.0


def ranges(cycles=30, tag="T", anchors=ANCHORS):
    return [
        Range(10**8 * i, tag, i, a.id, math.dist(position(i / 10), (a.x, a.y)))
        for i in range(1, cycles + 1)
        for a in anchors
    ]


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that has the site, and gives its code, rows and stderr."""
    monkeypatch.chdir(tmp_path)
    write_anchors("anchors.csv", ANCHORS)
    write_log("log.csv", ranges())

    def run(*flags, log="log.csv"):
        code = main(["solve", str(log), "--anchors", "anchors.csv", *map(str, flags)])
        out, err = capsys.readouterr()
        return code, list(csv.DictReader(io.StringIO(out))), err

    return run


def test_each_cycle_is_a_row_and_what_is_not_known_is_empty(solve):
    write_log("log.csv", ranges()[:-4])
    code, rows, err = solve()
    assert code == 0 and ",".join(rows[0]) == HEADER
    assert [row["status"] for row in rows] == ["ok"] * 29 + ["too_few_anchors"]
    for row in rows[:-1]:
        assert (float(row["x"]), float(row["y"])) == pytest.approx(
            position(float(row["time"])), abs=2e-3
        )
        assert row["used"] == "'=1+1 <b> C D E%201"
        assert not (row["z"] or row["sigma_z"] or row["vx"] or row["offset"])
        assert not (row["yaw"] or row["protection_z"])
        assert 3 * float(row["sigma_x"]) < float(row["protection"]) < 2
    assert not (rows[-1]["x"] or rows[-1]["sigma_x"] or rows[-1]["used"])
    assert "30 cycles, 29 with a position" in err


def test_dropped_answers_are_counted_by_kind(solve):
    assert "answers dropped" not in solve()[2]
    first, *rest = ranges()
    strangers = ranges(cycles=2, anchors=[Anchor("stranger", 1, 1)])
    write_log("log.csv", sorted([first, first, *rest, *strangers], key=lambda r: r.time_ns))
    assert "answers dropped: 2 of unknown anchors, 1 doubled\n" in solve()[2]


@pytest.mark.parametrize("flag", ["--track", "--smooth"])
def test_a_track_has_a_velocity_and_bridges_a_poor_cycle(solve, flag):
    write_log("log.csv", ranges()[:-4])
    last = solve(flag)[1][-1]
    assert [float(last[name]) for name in ("x", "y", "vx", "vy")] == pytest.approx(
        [4.5, 4, 0.5, 0], abs=0.05
    )


def test_the_clock_keeps_its_precision(solve):
    run = simulate("warehouse", duration=1)
    write_anchors("anchors.csv", run.anchors)
    write_log("log.csv", run.answers())
    rows = solve()[1]
    assert len(rows) > 5
    for row in rows[3:]:
        truth = run.clock(row["tag"], round(float(row["time"]) * 1e9))
        assert abs(float(row["offset"]) - truth.offset) < 5 * float(row["offset_sigma"]) < 1e-8


def test_truth_gives_the_error_that_geometry_says(solve):
    rows = (f"{i / 4},{position(i / 4)[0] + 0.3},3.6\n" for i in range(9))
    Path("truth.csv").write_text("time,x,y\n" + "".join(rows))
    err = solve("--truth", "truth.csv")[2]
    assert "20 of 30 positions" in err and "availability  100.0%" in err
    assert re.search(r"2D RMSE +0\.500 m \(claimed 0\.\d+ m\)", err) and "3D" not in err
    assert "held the truth 0.0%" in err
    assert "nothing was scored" in solve("--truth", "truth.csv", "--time-offset", 60)[2]


def test_a_tum_trajectory_follows_one_tag(solve):
    write_log("log.csv", sorted(ranges(3) + ranges(2, "U"), key=lambda answer: answer.time_ns))
    assert "follows tag 'T' only" in solve("--out", "out.tum")[2]
    lines = Path("out.tum").read_text().splitlines()
    assert len(lines) == 3
    assert list(map(float, lines[0].split())) == pytest.approx(
        [0.1, 3.05, 4, 0, 0, 0, 0, 1], abs=2e-3
    )
    solve("--out", "out.tum", "--tag-id", "U")
    assert len(Path("out.tum").read_text().splitlines()) == 2


@pytest.mark.parametrize("name", ["poses", "poses.mcap"])
def test_a_bag_of_poses_holds_the_fixes_and_the_track(solve, name):
    pytest.importorskip("rosbags")
    assert solve("--track", "--out", name)[:2] == (0, [])
    for topic in ("pose", "odometry"):
        poses = read_truth(f"{name}:/uwb/{topic}").of()
        assert len(poses.times) == 30
        assert poses.at(3.0)[:2] == pytest.approx(position(3.0), abs=0.05)


def test_a_bag_gives_the_fixes_of_its_csv(solve, recording):
    pytest.importorskip("rosbags")
    from cftwlas.files.bags.writing import open_bag

    folder = recording("ucla")
    answers = list(read_log(folder / "log.csv"))[:600]
    write_log("log.csv", answers)
    with open_bag("bag") as bag:
        for answer in answers:
            bag.write_log(answer)
    flags = "--anchors", folder / "anchors.csv", "--range-bias", 0.5, "--track"
    assert solve(*flags, log="bag") == solve(*flags)


@pytest.mark.parametrize("answers", [[], ranges(anchors=ANCHORS[:1])])
def test_the_exit_code_is_1_when_no_cycle_gave_a_position(solve, answers):
    write_log("log.csv", answers)
    assert solve()[0] == 1


def test_damaged_rows_and_unknown_anchors_are_counted_and_the_rest_is_solved(solve):
    with open("log.csv", "a") as log:
        log.write("3.1,T,31,Z,4.0,,,\n3.1,T,3")
    code, rows, err = solve()
    assert code == 0 and sum(row["status"] == "ok" for row in rows) == 30
    assert "skipped 1 damaged row at line 153" in err and "1 of unknown anchors" in err


def test_a_bad_log_prints_no_rows(solve, capsys):
    assert main(["solve", "anchors.csv", "--anchors", "anchors.csv"]) == 2
    out, err = capsys.readouterr()
    assert not out and "anchors.csv, line 1: no column 'time'" in err


@pytest.mark.parametrize("past", ["answers", "tags"])
def test_past_a_limit_the_command_refuses_and_leaves_the_old_output(solve, past):
    many = [Anchor(str(i), i % 8, i // 8) for i in range(65)]
    write_anchors("anchors.csv", many)
    crowd = [Range(1, str(tag), 1, "0", 1.0) for tag in range(1001)]
    write_log("log.csv", ranges(1, anchors=many) if past == "answers" else crowd)
    Path("out.csv").write_text("old")
    code, _, err = solve("--out", "out.csv")
    assert code == 2 and "limit" in err
    assert Path("out.csv").read_text() == "old"


def test_it_works_in_a_pipe_whose_reader_leaves(solve, tmp_path):
    command = [sys.executable, "-m", "cftwlas", "solve", "/dev/stdin", "--anchors"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*command, tmp_path / "anchors.csv"],
        cwd=Path(__file__).parents[2],
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
    ) as process:
        process.stdout.close()
        process.stdin.write(Path("log.csv").read_bytes())
        process.stdin.close()
        assert b"Error" not in process.stderr.read()
    assert process.returncode == 0
