"""What users made with version 1.0.0 still opens whole, and what they type is still taken.

That version wrote the files in samples/, except scenario.yaml, which it played into
scenario_log.csv. They must never be written again: a later format gets samples of its own.
"""

from pathlib import Path

import pytest
import yaml
from released_files import command_lines, numbers, rows

from cftwlas.cli.main import build_parser, main
from cftwlas.files.anchors import read_anchors
from cftwlas.files.logs import answers_of
from cftwlas.files.parameters import read_parameters
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor
from cftwlas.settings import Settings
from cftwlas.simulation import simulate
from cftwlas.sources import read_log

SAMPLES = Path(__file__).parent / "samples"
ROOT = Path(__file__).parents[2]
# Each log, and the CSV of the same answers.
LOGS = {
    "exchanges.csv": "exchanges.csv",
    "exchanges.mcap": "exchanges.csv",
    "exchange_arrays.db3": "exchanges.csv",
    "ranges.csv": "ranges.csv",
    "ranges.mcap": "ranges.csv",
    "ranges_bag": "ranges.csv",
}
MESSAGES = ["AnchorRange", "AnchorRangeArray", "ClockOffset", "Fix", "TwoWayToa", "TwoWayToaArray"]


def sample(name):
    if not name.endswith(".csv"):
        pytest.importorskip("rosbags")
    return SAMPLES / name


def assert_holds(answers, table, ticks=0):
    assert len(answers) == len(table)
    for answer, row in zip(answers, table):
        assert answer.time_ns == round(float(row["time"]) * 1e9)
        assert (answer.tag, answer.anchor) == (row["tag"], row["anchor"].lstrip("'"))
        for name in row.keys() - {"time", "tag", "anchor"}:
            whole = name == "cycle" or name.endswith(("_tx", "_rx"))
            expected = int(row[name]) if whole else pytest.approx(float(row[name] or 0), rel=1e-6)
            if ticks and name.endswith(("_tx", "_rx")):
                assert abs(getattr(answer, name) - expected) <= ticks, name
            else:
                assert getattr(answer, name) == expected, name


def test_the_anchor_file_opens_whole():
    assert read_anchors(SAMPLES / "anchors.csv") == [
        Anchor("A1", 0, 0, 3),
        Anchor("A 2", 5, 0, 0.5, sigma=0.02),
        Anchor("007", 10, 0, 3, bias=0.2),
        Anchor("7", 10, 8, 0.5),
        Anchor("=x", 5, 8, 3),
        Anchor("A6", 0, 8, 0.5),
    ]


@pytest.mark.parametrize("name", LOGS)
def test_a_log_opens_whole(name, caplog):
    assert_holds(list(answers_of(read_log(sample(name)))), rows(SAMPLES / LOGS[name]))
    assert not caplog.records


@pytest.mark.parametrize("name", ["truth.csv", "exchanges.mcap", "ranges_bag"])
def test_a_truth_opens_whole(name):
    expected = numbers(rows(SAMPLES / "truth.csv"), "time", "x", "y", "z")
    found = read_truth(sample(name)).at(expected[:, 0], "t1")
    assert found == pytest.approx(expected[:, 1:], abs=1e-6)


def test_every_setting_keeps_its_name_and_its_value():
    written = yaml.safe_load((SAMPLES / "parameters.yaml").read_text())["/**"]["ros__parameters"]
    settings = Settings().updated(read_parameters(SAMPLES / "parameters.yaml"))
    assert Path(settings.anchors) == SAMPLES / written.pop("anchors")
    for name, value in written.items():
        assert getattr(settings, name) == (tuple(value) if isinstance(value, list) else value)


@pytest.mark.parametrize("kind", [[], ["--track"], ["--smooth"]], ids=["pose", "track", "smooth"])
@pytest.mark.parametrize("name", LOGS)
def test_a_log_solves_to_where_the_tag_was_in_the_same_columns(tmp_path, name, kind):
    out, config = tmp_path / "fixes.csv", SAMPLES / "parameters.yaml"
    assert (
        main(["solve", str(sample(name)), "--config", str(config), "--out", str(out), *kind]) == 0
    )
    fixes, released = rows(out), rows(SAMPLES / "fixes.csv")
    assert list(fixes[0])[: len(released[0])] == list(released[0])
    assert [(row["tag"], row["cycle"]) for row in fixes] == [("t1", str(n)) for n in range(10)]
    assert fixes[-1]["used"] == released[-1]["used"]
    truth = numbers(rows(SAMPLES / "truth.csv"), "x", "y", "z")[:20:2]
    assert numbers(fixes, "x", "y", "z") == pytest.approx(truth, abs=0.08)


def test_a_file_of_fixes_serves_as_a_trajectory():
    expected = numbers(rows(SAMPLES / "fixes.csv"), "time", "x", "y", "z")
    assert read_truth(SAMPLES / "fixes.csv").at(expected[:, 0]) == pytest.approx(expected[:, 1:])


def test_a_scenario_plays_as_it_did():
    answers = list(simulate(SAMPLES / "scenario.yaml").answers())
    # Version 1 flew its packets through a vacuum: over these 30 m, air adds three ticks.
    assert_holds(answers, rows(SAMPLES / "scenario_log.csv"), ticks=4)


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_has_not_changed(name):
    released, today = (folder / "msg" / f"{name}.msg" for folder in (SAMPLES, ROOT))
    assert today.read_text("utf-8") == released.read_text("utf-8")


@pytest.mark.parametrize("command", command_lines(SAMPLES))
def test_every_flag_is_still_taken(command):
    parser = build_parser(command)
    for words in command_lines(SAMPLES)[command]:
        assert callable(parser.parse_args(words).run), words
