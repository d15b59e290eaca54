"""Which folder may import which. A cycle flows one way, and the monitor only watches it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "cftwlas"
FOLDERS = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
STEPS = {"solver", "frontend", "estimator"}
# Beside these, each may import the plain modules that hold records, settings and the error model.
MAY_IMPORT = {
    "solver": set(),
    "estimator": set(),
    "frontend": {"solver", "estimator"},
    "monitor": {"frontend", "estimator"},
    "localizer": {*STEPS, "monitor", "robot"},
    "robot": {"estimator"},
    "files": {"frontend", "radios"},
    "radios": {"frontend", "files", "simulation"},
    "simulation": {"files"},
    "site": {"solver", "frontend", "estimator", "files"},
}


def imported_by(path):
    """The names of the modules that a file imports, late imports too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_has_a_rule():
    assert FOLDERS - {"cli"} <= MAY_IMPORT.keys()


@pytest.mark.parametrize("name", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_before_it(name):
    files = list((PACKAGE / name).rglob("*.py")) or [PACKAGE / f"{name}.py"]
    ours = (one for path in files for one in imported_by(path) if one.startswith("cftwlas."))
    rooms = {one.split(".")[1] for one in ours} & {*FOLDERS, "localizer"}
    assert rooms - {name} <= MAY_IMPORT[name]


def test_the_library_imports_nothing_of_ros():
    tops = {one.split(".")[0] for path in PACKAGE.rglob("*.py") for one in imported_by(path)}
    assert not {top for top in tops if top in ("rclpy", "cftwlas_ros") or top.endswith("_msgs")}
