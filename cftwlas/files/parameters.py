"""The localizer's own ROS parameter file, read without ROS."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.output import whole_file
from cftwlas.files.text import PathLike, open_text
from cftwlas.settings import SPECS

SECTION = "ros__parameters"
MAX_CHARACTERS = 1 << 20  # far more than any parameter file; a log given by mistake is not parsed
_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
_WILDCARDS = ("*", "**")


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


def read_parameters(path: PathLike, node: str = "localizer") -> dict[str, object]:
    """The values that a file gives `node`, with `anchors` resolved. Scalars stay text.

    Sections for every node (`/**`) come first, then the node's own. A file that names only one
    node is taken whatever its name, and so is a plain mapping of settings.
    """
    document = _load(path)
    sections = list(_sections(document, ""))
    named = [(name, values) for name, values in sections if name not in _WILDCARDS]
    own = [values for name, values in named if name == node]
    if not own:
        own = [values for _, values in named if len(named) == 1 or "anchors" in values]
    if len(own) > 1 and any(values != own[0] for values in own):
        raise InputError(f"{path}: it sets up {len(own)} localizers; give a file with one")
    chosen = [values for name, values in sections if name in _WILDCARDS] + own
    if sections and not chosen:
        raise InputError(f"{path}: it has no section for '{node}' or '/**'")
    values = {
        name: value
        for section in chosen or [document]
        for name, value in section.items()
        if name.split(".")[0] not in _ROS_OWN and value not in ("null", "~")
    }
    for name, value in values.items():
        items = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) for item in items):
            hint = "" if name in SPECS else f"; is '{SECTION}:' missing or misspelt under it?"
            raise InputError(f"{path}: '{name}' must be a value or a list of values{hint}")
    if values.get("anchors") and isinstance(values["anchors"], str):
        values["anchors"] = str(resolve_path(values["anchors"], Path(path).parent))
    return values


def _load(path: PathLike) -> dict[str, Any]:
    import yaml

    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: too large for a parameter file")
    try:
        # Settings converts text itself, whereas YAML would turn the id 010 into 8.
        document = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{path}{where}: not valid YAML: {cause}") from None
    if not isinstance(document, dict | None):
        raise InputError(f"{path}: not a parameter file; it needs lines of the form 'name: value'")
    return document or {}


def _sections(
    tree: dict[str, Any], name: str, seen: set[int] | None = None
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node's name, less its namespace, with its parameters."""
    seen = set() if seen is None else seen
    for key, value in tree.items():
        if key == SECTION and (isinstance(value, dict) or value == ""):
            yield name or "**", value or {}
        elif isinstance(value, dict) and id(value) not in seen:  # an alias may repeat a subtree
            seen.add(id(value))
            yield from _sections(value, key.rpartition("/")[2], seen)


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
