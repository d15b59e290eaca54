"""The commands of docs/example.md, as they stand there."""

import math
import re
import threading

import pytest
from worked_example import PORT, offline_steps, steps, write_files

from cftwlas.cli.main import main
from cftwlas.files.parameters import read_parameters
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
    write_files(tmp_path)
    said = {}
    for words, shown in offline_steps():
        assert main(words) == 0
        said[words[0]] = out, err = capsys.readouterr()
        for one in shown:
            assert any(agrees(one, line) for line in (out + err).splitlines()), (one, out + err)
    assert list(said) == ["simulate", "survey", "calibrate", "align", "report", "solve"]

    (tmp_path / "aligned.yaml").write_text(said["align"].out)
    x, y, *_, yaw = map(float, read_parameters("aligned.yaml")["site_pose"])
    assert math.dist((x, y), (2, 1)) < 0.05  # A1 of examples/site/anchors.csv
    assert yaw == pytest.approx(math.atan2(1.2, 7.5), abs=0.005)  # and from it to A2
    assert float(re.search(r"2D RMSE +([\d.]+)", said["solve"].err)[1]) < 0.07


@pytest.mark.parametrize(("number", "tag"), [(0, "A1"), (1, "0")])
def test_each_recording_reads_a_stock_radio(number, tag, tmp_path, monkeypatch, capsys):
    pytest.importorskip("serial")
    monkeypatch.chdir(tmp_path)
    words, shown = [step for step in steps() if PORT in step.words][number]
    run = RadioSimulation(load_scenario("ranges", duration=0.5), "dw1000ranging")
    with PseudoRadio(tmp_path / "port", FORMATS["dw1000ranging"]) as radio:
        player = threading.Thread(target=radio.play, args=[run.output()], daemon=True)
        player.start()
        code = main([*(word.replace(PORT, "port") for word in words), "--duration", "1"])
        player.join(10)
    assert code == 0
    assert {line.replace(PORT, "port") for line in shown} <= {*capsys.readouterr().err.splitlines()}
    assert {answer.tag for answer in read_log(words[-1])} == {tag}
