"""Which part of the library may import which, and that no modules import each other."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PLAIN = {"errors", "records", "settings", "results"}  # which any part may import
STEPS = {"solver", "frontend", "estimator", "monitor", "robot", "localizer"}
MAY_IMPORT = {
    **{name: set() for name in PLAIN},
    "solver": set(),
    "backend": {"solver"},
    "estimator": set(),
    "frontend": {"solver", "estimator"},
    "monitor": {"frontend", "estimator"},
    "robot": {"estimator"},
    "localizer": STEPS,
    "files": {"frontend", "robot"},
    "radios": {"frontend", "files"},
    "sources": {"files", "radios"},
    "simulation": {"files", "radios", "solver"},
    "site": {*STEPS, "files"},
    "view": {*STEPS, "files"},
    "api": {"localizer", "files"},
    "cli": {*STEPS, "files", "radios", "sources", "simulation", "site", "view"},
    "__main__": {"cli"},
    "__init__": {"api", "estimator", "files", "solver", "sources"},
}


def imported_by(path):
    """The names that a file imports, late imports too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imported_by(path))
    for package in ("cftwlas", "cftwlas_ros")
    for path in (ROOT / package).rglob("*.py")
}
LIBRARY = {module: names for module, names in IMPORTS.items() if module.startswith("cftwlas.")}


def part(name):
    return name.split(".")[1]


def test_every_module_has_a_rule():
    assert set(map(part, LIBRARY)) <= MAY_IMPORT.keys()


@pytest.mark.parametrize("name", sorted(MAY_IMPORT))
def test_a_part_imports_only_what_lies_before_it(name):
    names = {one for module in LIBRARY if part(module) == name for one in LIBRARY[module]}
    parts = {part(one) for one in names if one.startswith("cftwlas.")}
    assert parts - PLAIN - {name, "__version__"} <= MAY_IMPORT[name]


def test_of_the_simulator_only_the_papers_experiment_knows_the_solver():
    users = {module for module, names in LIBRARY.items() if "cftwlas.solver" in " ".join(names)}
    assert {one for one in users if part(one) == "simulation"} == {"cftwlas.simulation.paper"}


def test_no_modules_import_each_other_in_a_circle():
    def module_of(name):
        parent = name.rpartition(".")[0]
        return next((one for one in (name, parent) if one in IMPORTS), f"{parent}.__init__")

    graph = {module: set(map(module_of, names)) for module, names in IMPORTS.items()}
    del graph["cftwlas.__init__"]  # which imports its names only when they are asked for
    assert set(TopologicalSorter(graph).static_order()) >= graph.keys()  # or raises CycleError


def test_the_library_imports_nothing_of_ros():
    tops = {one.split(".")[0] for names in LIBRARY.values() for one in names}
    assert not {top for top in tops if top in ("rclpy", "cftwlas_ros") or top.endswith("_msgs")}
