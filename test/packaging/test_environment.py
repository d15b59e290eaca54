"""The rules by which scripts/env decides what to do."""

import importlib.util
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "environment.py"


@pytest.fixture
def environment():
    spec = importlib.util.spec_from_file_location("environment", SCRIPT)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_runs_that_start_together_do_a_step_once(environment, tmp_path):
    done, start = [], threading.Barrier(4)

    def run(_):
        start.wait()
        environment.once(tmp_path, "step", ["input"], lambda: done.append(1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, range(4)))
    assert done == [1]


def test_a_step_that_failed_is_redone_even_on_the_old_inputs(environment, tmp_path, capsys):
    done = []

    def fail():
        environment.run(tmp_path, "step", "sh", "-c", "echo the cause; exit 3")

    environment.once(tmp_path, "step", ["old"], lambda: done.append(1))
    with pytest.raises(environment.SetupError, match=r"step\.log"):
        environment.once(tmp_path, "step", ["new"], fail)
    environment.once(tmp_path, "step", ["old"], lambda: done.append(2))
    assert done == [1, 2]
    assert capsys.readouterr() == ("", "the cause\n")


@pytest.mark.parametrize(
    ("path", "rebuilds"),
    [
        ("msg/A.msg", True),
        ("launch/new.py", True),
        ("launch/old.py", False),
        ("cftwlas/a.py", False),
    ],
)
def test_only_messages_and_new_files_need_a_rebuild(environment, tmp_path, path, rebuilds):
    environment.ROOT = tmp_path
    for old in ("msg/A.msg", "launch/old.py", "cftwlas/a.py"):
        (tmp_path / old).parent.mkdir()
        (tmp_path / old).touch()
    before = environment.build_inputs()
    (tmp_path / path).write_text("edited")
    assert (environment.build_inputs() != before) == rebuilds


def test_another_processor_is_told_so_and_goes_on_without_ros(environment, monkeypatch, capsys):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    monkeypatch.setattr(environment.platform, "machine", lambda: "aarch64")
    assert environment.choose_kind("") == "no-ros"
    assert "going on without ROS" in capsys.readouterr().err
