"""What users made with the release of format version 2 still opens whole.

That release wrote the files in samples_2/, except robot.yaml, which it played into robot/. They
must never be written again. What did not change since version 1 has no second sample.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml
from released_files import command_lines, numbers, rows

from cftwlas import Anchor, Settings, read_anchors, read_log
from cftwlas.cli.main import build_parser, main
from cftwlas.files.antennas import read_antennas
from cftwlas.files.logs import answers_of
from cftwlas.files.parameters import read_parameters
from cftwlas.files.sensors import read_gyro, read_wheels
from cftwlas.files.truth import read_truth
from cftwlas.simulation import simulate

SAMPLES = Path(__file__).parent / "samples_2"
ROBOT = SAMPLES / "robot"
RUNS = ["robot", "uplink", "differences"]


def sample(run, name):
    if name.endswith(".mcap"):
        pytest.importorskip("rosbags")
    return SAMPLES / run / name


def assert_holds(records, table):
    assert len(records) == len(table)
    for record, row in zip(records, table):
        assert record.time_ns == round(float(row["time"]) * 1e9)
        for name in row.keys() - {"time"}:
            value, text = getattr(record, name), row[name].lstrip("'")
            if isinstance(value, float):  # a bag holds float32
                assert value == pytest.approx(float(text or 0), rel=1e-6), name
            else:
                assert str(value) == text, name


def test_the_anchors_and_the_antennas_open_whole():
    assert read_anchors(ROBOT / "anchors.csv") == [
        Anchor("A1", 0, 0, 3),
        Anchor("A 2", 10, 0, 0.5),
        Anchor("007", 10, 8, 3),
        Anchor("=x", 0, 8, 0.5),
        Anchor("A5", 5, 8, 3),
    ]
    assert read_antennas(ROBOT / "antennas.csv") == {"front": (0.4, 0, 1), "back": (-0.4, 0, 1)}


@pytest.mark.parametrize("name", ["log.csv", "run.mcap"])
@pytest.mark.parametrize("run", RUNS)
def test_a_log_opens_whole(run, name, caplog):
    assert_holds(list(answers_of(read_log(sample(run, name)))), rows(SAMPLES / run / "log.csv"))
    assert not caplog.records


def test_the_wheels_and_the_gyro_open_whole():
    assert_holds(list(read_wheels(ROBOT / "odometry.csv")), rows(ROBOT / "odometry.csv"))
    for name in ("imu.csv", "run.mcap"):
        rates = [one.rate for one in read_gyro(sample("robot", name))]
        assert rates == [float(row["gz"]) for row in rows(ROBOT / "imu.csv")]


@pytest.mark.parametrize("name, pose", [("truth.csv", "xyz"), ("fixes.csv", [*"xyz", "yaw"])])
def test_a_trajectory_opens_whole(name, pose):
    expected = numbers([row for row in rows(ROBOT / name) if row["tag"] == "back"], *pose)
    trajectory = read_truth(ROBOT / name).of("back")
    assert np.c_[trajectory.positions, trajectory.yaws][:, : len(pose)] == pytest.approx(expected)


def test_every_setting_keeps_its_name_and_its_value():
    written = yaml.safe_load((SAMPLES / "parameters.yaml").read_text())["/**"]["ros__parameters"]
    settings = Settings().updated(read_parameters(SAMPLES / "parameters.yaml"))
    for name in ("anchors", "antennas"):
        assert Path(getattr(settings, name)) == SAMPLES / written.pop(name)
    for name, value in written.items():
        assert getattr(settings, name) == (tuple(value) if isinstance(value, list) else value)


@pytest.mark.parametrize("name", ["log.csv", "run.mcap"])
@pytest.mark.parametrize("run", RUNS)
def test_a_log_solves_to_where_the_tag_was_in_the_same_columns(tmp_path, run, name):
    folder, out, log = SAMPLES / run, tmp_path / "fixes.csv", sample(run, name)
    words = ["solve", log, "--config", folder / "parameters.yaml", "--track", "--out", out]
    if run == "robot":
        wheels, gyro = (log, log) if name == "run.mcap" else ("odometry.csv", "imu.csv")
        words += ["--odometry", folder / wheels, "--imu", folder / gyro]
    assert main(list(map(str, words))) == 0
    last, released = rows(out)[-1], rows(ROBOT / "fixes.csv")[0]
    assert list(last)[: len(released)] == list(released)
    true = read_truth(folder / "truth.csv").at(float(last["time"]), last["tag"])
    assert numbers([last], *"xyz")[0] == pytest.approx(true, abs=0.08)


def test_a_scenario_plays_as_it_did():
    run = simulate(SAMPLES / "robot.yaml")
    assert_holds(list(run.answers()), rows(ROBOT / "log.csv"))
    assert_holds(list(run.wheels()), rows(ROBOT / "odometry.csv"))


@pytest.mark.parametrize("path", sorted((SAMPLES / "msg").iterdir()), ids=lambda path: path.stem)
def test_a_message_has_not_changed(path):
    today = Path(__file__).parents[2] / "msg" / path.name
    assert today.read_text("utf-8") == path.read_text("utf-8")


@pytest.mark.parametrize("command", command_lines(SAMPLES))
def test_every_flag_is_still_taken(command):
    parser = build_parser(command)
    for words in command_lines(SAMPLES)[command]:
        assert callable(parser.parse_args(words).run), words
