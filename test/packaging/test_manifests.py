"""package.xml and setup.cfg name all that the code imports, so a user's install is complete."""

import ast
import configparser
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import cftwlas

ROOT = Path(__file__).resolve().parents[2]
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()
EXTRAS = {"numba", "rosbags"}  # not to be had from apt on every ROS platform
ON_PYPI = {"PIL": "Pillow", "serial": "pyserial", "yaml": "PyYAML"}


def imports(*folders):
    names = set()
    for file in (file for folder in folders for file in (ROOT / folder).rglob("*.py")):
        tree = ast.parse(file.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module.partition(".")[0])
    return names - sys.stdlib_module_names - {"cftwlas", "cftwlas_ros"}


def test_rosdep_installs_all_that_the_nodes_and_the_library_import():
    keys = {entry.text for tag in ("depend", "exec_depend") for entry in MANIFEST.iter(tag)}
    provided = {key.removeprefix("python3-").replace("pil", "PIL") for key in keys}
    assert imports("cftwlas", "cftwlas_ros", "launch", "examples") - EXTRAS <= provided


def versions(operator, text):
    """The major and minor version of each package that stands before `operator`."""
    found = re.findall(rf"(\w+){operator}(\d+)\.(\d+)", text)
    return {name: (int(major), int(minor)) for name, major, minor in found}


def lower_bounds():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    listed = f"{setup['options']['install_requires']} {setup['options.extras_require']['fast']}"
    return versions(">=", listed)


def test_pip_installs_all_that_the_library_imports_and_that_is_nothing_of_ros():
    assert {ON_PYPI.get(name, name) for name in imports("cftwlas")} <= lower_bounds().keys()


def test_the_humble_environment_tests_every_lower_bound():
    tested = versions("==", (ROOT / "scripts" / "requirements" / "humble.txt").read_text())
    for name, bound in lower_bounds().items():
        assert tested[name] <= bound, name


def test_the_ros_package_and_the_library_have_one_version():
    assert MANIFEST.findtext("version") == cftwlas.__version__
