import re

import pytest

from cftwlas.errors import InputError
from cftwlas.simulation import load_scenario, simulate
from cftwlas.simulation.loading import built_in

TEXT = """\
# Halle Süd
anchors: {010: [0, 0], 1E3: [9, 0], no: [0, 9]}
tags:
  - position: [1, 2]
radio: {tick_period: 1e-9}
"""


def test_every_scenario_of_the_package_plays():
    assert {"paper", "warehouse", "free_running", "hall"} <= set(built_in())
    for name in built_in():
        assert len(list(simulate(name, duration=0.2).records(of_anchors=False))) >= 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_as_it_was_typed(tmp_path, encoding):
    path = tmp_path / "site.yaml"
    path.write_text(TEXT, encoding, newline="\r\n")
    scenario = load_scenario(path)
    assert [anchor.id for anchor in scenario.anchors] == ["010", "1E3", "no"]
    assert scenario.radio.tick_period == 1e-9


def test_an_anchor_file_is_found_beside_the_scenario_and_its_bias_is_played(tmp_path):
    (tmp_path / "anchors.csv").write_text("anchor,x,y,bias\na,3,4,0.5\nb,0,9,0\nc,9,0,0\n")
    path = tmp_path / "site.yaml"
    path.write_text("anchors: anchors.csv\ntags: [{position: [0, 0]}]")
    run = simulate(path, radio={"output": "ranges", "sigma": 0})
    assert next(run.answers()).range == pytest.approx(5.5)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"no scenario 'warehous'.*warehouse"):
        load_scenario("warehous")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "`anchors` is missing"),
        ("- 1", "must be a mapping"),
        ("anchors: [", "line 1: not valid YAML"),
        ("anchors: {a: [0, 0], a: [1, 1]}", "anchors: 'a' is given twice"),
        ("anchors: {a: [0, 0], b: [1, 1, 1]}", "some anchors have a z"),
        ("anchors: {a: [0, 0]}", "`tags` is missing"),
        ("anchors: {a: [0, 0]}\ntags: [{position: [1, 1, 1]}]", "2D site must be [x, y]"),
        ("anchors: {a: [0, 0]}\ntags: [{speed: 1}]", "exactly one of position"),
        (TEXT + "durration: 3", "did you mean 'duration'"),
        (TEXT + "duration: -3", "duration must be from"),
        (TEXT + "parameters: {hieght: 1}", "did you mean 'height'"),
        (TEXT + "faults: [{kind: wall}]", "fault 1: kind must be one of extra_range"),
        (TEXT + "faults: [{kind: late}]", "fault 1 (late) needs `delay`"),
        (TEXT + "faults: [{kind: lost, size: 1}]", "not 'size'"),
        (TEXT + "faults: [{kind: lost, anchors: 10}]", "no anchor '10' among 010, 1E3, no"),
        (TEXT + "faults: [{kind: lost, start: 2, end: 1}]", "ends before it starts"),
        (TEXT + "faults: [{kind: swapped, anchors: no}]", "exactly two anchors"),
        (TEXT + "faults: [{kind: blocked, count: 4}]", "more than it has anchors"),
        (TEXT + "faults: [{kind: blocked, spell: [6, 2]}]", "spell is [least, most]"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    path = tmp_path / "site.yaml"
    path.write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"site.yaml[:,] .*{re.escape(message)}"):
        load_scenario(path)
