"""The library as pip installs it: outside the checkout, and without ROS."""

import importlib.util
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pace import slow
from worked_example import offline_steps

import cftwlas

ROOT = Path(__file__).resolve().parents[2]
# The dependencies and the build tools are this environment's, so that nothing is downloaded.
OFFLINE = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")

for tool in ("pip", "setuptools", "wheel"):
    if not importlib.util.find_spec(tool):
        pytest.skip(f"needs {tool}", allow_module_level=True)


def run(*command, cwd, path=""):
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, text=True, capture_output=True,
        env=os.environ | {"PYTHONPATH": str(path), "CFTWLAS_BACKEND": "numpy"},
    )  # fmt: skip
    assert result.returncode == 0, result.stderr
    return result.stdout


def wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, ".", cwd=source)
    return next(source.glob("cftwlas-*-py3-none-any.whl"))


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("needs git")
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    run("git", *author, "commit", "--no-gpg-sign", "-m", "all", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("route", [wheel, slow(git_url)])
def test_an_install_has_every_file_and_begins_the_worked_example(route, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    made = (".git", ".work", ".*_cache", ".hypothesis", "__pycache__", "build", "install", "log")
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*made))
    install = (sys.executable, "-m", "pip", "install", *OFFLINE, "--target", target)
    run(*install, route(source), cwd=tmp_path)
    shutil.rmtree(source)

    def files(root):
        return {path.relative_to(root) for path in root.rglob("*.*") if path.suffix != ".pyc"}

    assert files(ROOT / "cftwlas") <= files(target / "cftwlas")
    assert files(ROOT / "config") <= files(target / "cftwlas" / "config")
    assert {path.name for path in target.iterdir()} == {
        "bin", "cftwlas", f"cftwlas-{cftwlas.__version__}.dist-info",
    }  # fmt: skip

    drive, mapping, _ = offline_steps()
    for words in [*drive.words, "--duration", "50"], mapping.words:
        run(target / "bin" / "cftwlas", *words, cwd=tmp_path, path=target)
    first = cftwlas.read_anchors(tmp_path / "site" / "anchors.csv")[0]
    assert math.dist(first[1:3], (2, 1)) < 0.2
