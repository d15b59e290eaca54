"""The localizer's own ROS parameter file, read without ROS."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from cftwlas.errors import InputError
from cftwlas.files.output import whole_file
from cftwlas.files.parameter_sections import SECTION, Section, Values, read_sections
from cftwlas.files.text import PathLike
from cftwlas.settings import PATHS, SPECS

# Parameters that rclpy declares, with types of its own.
_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
_EVERY_NODE = ("/*", "/**")


def resolve_path(value: str, base: PathLike | None = None) -> Path:
    """A path as a parameter gives it: `package://…`, `~/…`, or relative to the folder `base`."""
    if not value.startswith("package://"):
        return Path(base or "") / os.path.expanduser(value.removeprefix("file://"))
    package, _, inside = value.removeprefix("package://").partition("/")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        share = Path(prefix, "share")
        if os.path.isfile(share / "ament_index/resource_index/packages" / package):
            return share / package / inside
    raise InputError(
        f"{value}: the package '{package}' is not found; source its workspace, or give a path"
    )


def belongs_to_ros(name: str) -> bool:
    return name.split(".")[0] in _ROS_OWN


def read_parameters(path: PathLike, node: str = "localizer") -> dict[str, object]:
    """The settings that a file gives `node`, with its paths resolved. Scalars stay text."""
    values = {n: value for n, value in read_node(path, node).items() if not belongs_to_ros(n)}
    for name in PATHS:
        if (value := values.get(name)) and isinstance(value, str):
            values[name] = str(resolve_path(value, Path(path).parent))
    return {**values}


def read_node(path: PathLike, node: str) -> Values:
    """All that a file gives `node`: the sections for every node (`/**`), and then its own.

    Where no section has the node's full name, the file's one localizer is taken, whatever its name.
    """
    sections = read_sections(path)
    general = [section for section in sections if section.node in _EVERY_NODE]
    named = [section for section in sections if section.node not in _EVERY_NODE]
    own = [section for section in named if section.is_for(node)] or _likely(named, node, path)
    if named and not general and not own:
        raise InputError(f"{path}: it has no section for '{node}' or '/**'")
    own.sort(key=lambda section: "*" not in section.node)
    return {name: value for section in general + own for name, value in section.values.items()}


def _likely(sections: list[Section], node: str, path: PathLike) -> list[Section]:
    name = node.rpartition("/")[2]
    found = (
        [s for s in sections if s.node.rpartition("/")[2] in (name, "*", "**")]
        or [s for s in sections if "anchors" in s.values]
        or [s for s in sections if len(sections) == 1 and s.is_about(SPECS)]
    )
    nodes = {re.sub(r"\*+$", lambda _: name, section.node) for section in found}
    if len(nodes) > 1 and any(section.values != found[0].values for section in found):
        raise InputError(f"{path}: it sets up {len(nodes)} localizers; give a file with one")
    return found


def write_parameters(
    path: PathLike | None, values: Mapping[str, object], comment: str = ""
) -> None:
    """Writes a file that the localizer takes under any name, and `--config` too."""
    import yaml

    plain = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
    # ROS has no type for an empty list or for null.
    given = {name: value for name, value in plain.items() if value is not None and value != []}
    with whole_file(path) as stream:
        stream.writelines(f"# {line}\n" for line in comment.splitlines())
        stream.write(f"/**:\n  {SECTION}:\n")
        for name, value in given.items():
            style = '"' if isinstance(value, str) or name == "tags" else None
            text = yaml.safe_dump(
                value, default_style=style, default_flow_style=True, width=1 << 30
            )
            stream.write(f"    {name}: {text.splitlines()[0]}\n")
