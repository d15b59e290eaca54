"""Plans of the launch files, against the checkout as if it were installed."""

from pathlib import Path

import pytest
import yaml

from cftwlas_ros import launch_plans

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """plan("fusion", tag_id="7") gives the processes by name. It has an anchor file by default."""
    monkeypatch.setattr(launch_plans, "installed", lambda path: ROOT / path)

    def make(name, **given):
        if not given.keys() & {"scenario", "params_file"}:
            given.setdefault("anchors", ROOT / "config" / "anchors.csv")
        processes = launch_plans.plan(name, {k: str(v) for k, v in given.items()}, tmp_path)
        return {process.name: process for process in processes}

    return make


@pytest.fixture
def parameters():
    """What a process gets from its parameter files, the later over the earlier."""

    def read(process):
        values = {}
        for file in process.parameter_files:
            values |= yaml.safe_load(file.read_bytes())["/**"]["ros__parameters"]
        return values

    return read
