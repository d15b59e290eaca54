import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from cftwlas.cli.main import main
from cftwlas.files.anchors import read_anchors
from cftwlas.files.logs import answers_of
from cftwlas.files.parameters import read_parameters
from cftwlas.files.truth import read_truth
from cftwlas.records import NS_PER_S
from cftwlas.settings import Settings
from cftwlas.simulation import scenario, simulate
from cftwlas.sources import read_log

PAGE = Path(__file__).parents[2] / "docs" / "simulator.md"


@pytest.mark.parametrize("name", ["paper", "polled", "ranges", "two_tags"])
def test_the_files_hold_the_run(tmp_path, name):
    assert main(["simulate", name, "--out", str(tmp_path), "--seed", "9", "--duration", "2"]) == 0
    run = simulate(name, seed=9, duration=2)
    answers = list(run.answers())
    logged = list(answers_of(read_log(tmp_path / "log.csv")))
    assert [a[:4] for a in logged] == [a[:4] for a in answers]
    assert np.array([a[4:] for a in logged]) == pytest.approx(
        np.array([a[4:] for a in answers]), rel=1e-15, abs=1e-4
    )

    settings = Settings().updated(read_parameters(tmp_path / "parameters.yaml"))
    assert read_anchors(settings.anchors) == run.anchors
    assert dataclasses.replace(settings, anchors="") == run.settings

    truth = read_truth(tmp_path / "truth.csv")
    for answer in answers:
        position = run.truth(answer.tag, answer.time_ns).position
        assert truth.at(answer.time_ns / NS_PER_S, answer.tag) == pytest.approx(position, abs=1e-3)


@pytest.mark.parametrize("name", ["two_tags", "ranges"])
def test_the_bag_holds_the_answers_and_the_robots_truth(tmp_path, name):
    pytest.importorskip("rosbags")
    assert main(["simulate", name, "--out", str(tmp_path), "--duration", "0.5", "--bag"]) == 0
    run = simulate(name, duration=0.5)
    recorded = list(answers_of(read_log(tmp_path / "bag")))
    assert [a[:4] for a in recorded] == [a[:4] for a in run.answers()]
    assert [a[4] for a in recorded] == pytest.approx([a[4] for a in run.answers()], abs=1e-5, rel=0)
    position = read_truth(tmp_path / "bag").at(0.25)
    assert position == pytest.approx(run.robot("1", NS_PER_S // 4).position, abs=1e-3)


def test_the_scenarios_own_anchor_file_is_never_overwritten(tmp_path, capsys):
    survey = "anchor,x,y,note\na,0,0,by the door\n"
    (tmp_path / "anchors.csv").write_text(survey)
    (tmp_path / "site.yaml").write_text("anchors: anchors.csv\ntags: [{position: [1, 1]}]")
    assert main(["simulate", str(tmp_path / "site.yaml"), "--out", str(tmp_path)]) == 2
    assert "this is an input" in capsys.readouterr().err
    assert (tmp_path / "anchors.csv").read_text() == survey


def test_every_key_is_listed_and_the_manuals_example_plays(capsys):
    page = PAGE.read_text("utf-8")
    assert main(["simulate", "--keys"]) == 0
    listed = re.findall(r"^  (\w+)", capsys.readouterr().out, re.MULTILINE)
    sections = scenario.Radio, scenario.Tag, scenario.Odometry, scenario.Fault
    keys = {key.name for section in sections for key in dataclasses.fields(section)}
    assert keys - set(listed) == {"head_start"}
    assert set(scenario.FAULT_KINDS) <= set(listed)
    example = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert next(simulate(example).answers()).anchor in example["anchors"]
