"""The frame of the command: help, errors and exit codes."""

import subprocess
import sys
from pathlib import Path

import pytest

from cftwlas.cli.main import COMMANDS, build_parser, main
from cftwlas.cli.options import settings_from
from cftwlas.settings import SPECS, Settings

ROOT = Path(__file__).parents[2]


def settings_of(*flags):
    return settings_from(build_parser("solve").parse_args(["solve", "log.csv", *map(str, flags)]))


def test_help_loads_no_heavy_library():
    script = f"""
import sys
from cftwlas.cli.main import main
assert main(["--help"]) == 0 and "numpy" not in sys.modules
for command in {list(COMMANDS)}:
    assert main([command, "--help"]) == 0
    assert not {{"scipy", "numba", "matplotlib", "rosbags"}} & set(sys.modules), command
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"usage: cftwlas {command}" in done.stdout for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_in_the_manual(command, capsys):
    main([command, "--help"])
    words = capsys.readouterr().out.partition("\n\n")[0].replace("[", " ").replace("]", " ").split()
    own = {w for w in words if w.startswith("--") and w[2:].replace("-", "_") not in SPECS}
    manual = (ROOT / "docs" / "commands.md").read_text()
    assert f"cftwlas {command} " in manual
    assert not [flag for flag in own if flag not in manual]


def test_flags_override_the_parameter_file(tmp_path):
    config = tmp_path / "site.yaml"
    config.write_text("/**:\n  ros__parameters: {anchors: a.csv, height: 1, range_bias: 0.5}")
    expected = Settings(anchors=str(tmp_path / "a.csv"), range_bias=0.5, time_offset=-1e-3)
    assert settings_of("--config", config, "--height", "none", "--time-offset", "-1e-3") == expected


@pytest.mark.parametrize(
    "words", [["-1", "2", "0", "0", "0", "-.5"], ["-1,2,0,0,0,-.5"], ["[-1, 2, 0, 0, 0, -0.5]"]]
)
def test_a_list_is_given_with_spaces_or_commas(words):
    assert settings_of("--anchors", "a", "--site-pose", *words).site_pose == (-1, 2, 0, 0, 0, -0.5)


@pytest.mark.parametrize(
    "words, cause",
    [
        ("slove", "invalid choice: 'slove'"),
        ("solve", "required: LOG"),
        ("solve log.csv", "give --anchors FILE"),
        ("solve log.csv --anchors absent.csv", "absent.csv: cannot read it"),
        ("solve log.csv --config absent.yaml", "absent.yaml: cannot read it"),
        ("solve log.csv --anchors a --range_bias 1", "did you mean --range-bias?"),
        ("solve log.csv --anchors a --counter-bits 99", "counter_bits must be from 16 to 64"),
        ("solve log.csv --anchors a --track --smooth", "not allowed with"),
        ("solve log.csv --anchors a --out log.csv", "this is an input"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(words, cause, capsys):
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err
