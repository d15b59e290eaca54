"""The commands of docs/example.md, as they stand there."""

import math
import re
import threading

import pytest
from worked_example import PORT, offline_steps, steps

from cftwlas.cli.main import main
from cftwlas.files.anchors import read_anchors
from cftwlas.radios.formats import FORMATS
from cftwlas.simulation import load_scenario
from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio
from cftwlas.simulation.radios.run import RadioSimulation
from cftwlas.sources import read_log

NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*")


def agrees(shown, line):
    """The same words, and nearly the same numbers."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", line).split():
        return False
    given, found = ([float(n) for n in NUMBER.findall(text)] for text in (shown, line))
    return found == pytest.approx(given, rel=0.25, abs=0.02)


def test_the_offline_steps_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    pytest.importorskip("rosbags")
    monkeypatch.chdir(tmp_path)
    for words, shown in offline_steps():
        assert main(words) == 0
        lines = "".join(capsys.readouterr()).splitlines()
        for one in shown:
            assert any(agrees(one, line) for line in lines), (one, lines)
    true = load_scenario("example").anchors
    for ours, anchor in zip(read_anchors("site/anchors.csv"), true, strict=True):
        assert math.dist(ours[1:3], anchor[1:3]) < 0.15


def test_the_recording_of_a_simulated_radio_has_the_examples_anchors(tmp_path, monkeypatch):
    pytest.importorskip("serial")
    monkeypatch.chdir(tmp_path)
    ((words, _),) = [step for step in steps() if PORT in step.words]
    scenario = load_scenario("example", duration=1)
    with PseudoRadio(tmp_path / "port", FORMATS["mauwb"]) as radio:
        output = RadioSimulation(scenario, "mauwb").output()
        player = threading.Thread(target=radio.play, args=[output], daemon=True)
        player.start()
        code = main([*(word.replace(PORT, "port") for word in words), "--duration", "1.5"])
        player.join(10)
    assert code == 0
    heard = {(answer.tag, answer.anchor) for answer in read_log(words[-1])}
    assert heard == {(scenario.tags[0].id, anchor.id) for anchor in scenario.anchors}
