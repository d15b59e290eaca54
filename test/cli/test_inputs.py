"""What all commands make of their inputs."""

import warnings

import pytest

from cftwlas.cli.main import main
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.records import Anchor, Range


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_anchors("anchors.csv", [Anchor(f"A{n}", n % 9, n // 9) for n in range(70)])


@pytest.mark.parametrize("command", ["solve", "calibrate"])
@pytest.mark.parametrize(
    "make, limit",
    [
        (lambda count: [Range(0, "T", 1, f"A{n}", 5.0) for n in range(count)], 64),
        (lambda count: [Range(n, f"T{n}", 1, "A1", 5.0) for n in range(count)], 1000),
    ],
)
def test_calibrate_has_the_limits_of_solve(capsys, command, make, limit):
    for count in limit, limit + 1:
        write_log("log.csv", make(count))
        code = main([command, "log.csv", "--anchors", "anchors.csv", "--out", "out.csv"])
        assert (code == 2) == ("passes a limit" in capsys.readouterr().err) == (count > limit)


@pytest.mark.parametrize("text", ["", "# height: 1\n", "/**:\n  ros__parameters:\n"])
def test_a_config_that_sets_nothing_is_said(tmp_path, capsys, text):
    (tmp_path / "empty.yaml").write_text(text)
    write_log("log.csv", [])
    main(["solve", "log.csv", "--anchors", "anchors.csv", "--config", "empty.yaml"])
    assert "warning: --config 'empty.yaml' sets no parameter" in capsys.readouterr().err


def test_ids_in_any_script_are_drawn_without_a_warning(capsys):
    write_anchors("anchors.csv", [Anchor("北門", 0, 0), Anchor("あ", 4, 0), Anchor("Küche", 0, 3)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert main(["coverage", "--anchors", "anchors.csv", "--out", "map.png"]) == 0
    assert not [warning for warning in caught if "Glyph" in str(warning.message)]
