"""A ROS parameter file as people save it, taken apart into what it gives each node."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from cftwlas.errors import InputError
from cftwlas.files.text import PathLike, open_text

SECTION = "ros__parameters"
MAX_CHARACTERS = 1 << 20  # far more than any parameter file; a log given by mistake is not parsed
_MAX_ENTRIES = 100_000  # aliases of aliases can make billions from a few lines
_NULLS = ("", "~", "null", "Null", "NULL")
_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}

Values = dict[str, str | list[str]]


class Section(NamedTuple):
    node: str  # a full name, such as /uwb/localizer, that may hold wildcards
    values: Values  # as the text that was typed; nested names are joined with dots

    def is_for(self, node: str) -> bool:
        """Whether ROS gives it to the node of that full name."""
        parts = (_WILDCARDS.get(part, f"/{re.escape(part)}") for part in self.node.split("/")[1:])
        return bool(re.fullmatch("".join(parts), "/" + node.lstrip("/")))

    def is_about(self, names: Collection[str]) -> bool:
        """Whether most of its parameters are among these. Any two nodes may share a few."""
        own = self.values.keys() - {"use_sim_time"}
        return 2 * sum(name in names for name in own) > len(own)


def read_sections(path: PathLike) -> list[Section]:
    """In the order of the file. A plain mapping of names to values is for every node."""
    try:
        entries = _entries(_load(path), ())
        listed = [entry for _, entry in zip(range(_MAX_ENTRIES + 1), entries)]
    except RecursionError:
        raise InputError(f"{path}: not a parameter file: it is nested without end") from None
    if len(listed) > _MAX_ENTRIES:
        raise InputError(f"{path}: too large for a parameter file")
    plain = not any(SECTION in keys for keys, _ in listed)
    sections: dict[str, Values] = {}
    for keys, value in listed:
        if plain and len(keys) == 1:
            keys = ("/**", SECTION, *keys)
        if SECTION not in keys:
            if value is None:
                continue
            raise InputError(
                f"{path}: '{'.'.join(keys)}' is in no section; is '{SECTION}:' missing or "
                "misspelt above it, or is it not indented under that?"
            )
        at = keys.index(SECTION)
        node = "/" + ("/".join(key.strip("/") for key in keys[:at]) or "**")
        values, name = sections.setdefault(node, {}), ".".join(keys[at + 1 :])
        if value is None:
            continue
        if not name:
            raise InputError(f"{path}: '{SECTION}:' needs lines of the form 'name: value' under it")
        if isinstance(value, list) and not all(isinstance(item, str) for item in value):
            raise InputError(f"{path}: '{name}' must be a value or a list of values")
        values[name] = value
    return [Section(*section) for section in sections.items()]


def _entries(tree: dict[Any, Any], keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value that is no mapping, with the keys that lead to it. Merged ones come first."""
    merged = tree.get("<<")
    for other in merged if isinstance(merged, list) else [merged]:
        if isinstance(other, dict):
            yield from _entries(other, keys)
    for key, value in tree.items():
        if key == "<<":
            yield (*keys, key), None  # so that every mapping counts against the limit
        elif isinstance(value, dict) and value:
            yield from _entries(value, (*keys, str(key)))
        else:
            yield (*keys, str(key)), None if value == {} else value


def _load(path: PathLike) -> dict[Any, Any]:
    import yaml

    class Loader(yaml.BaseLoader):
        """Leaves scalars as text, since YAML would turn the id 010 into 8."""

        def construct_scalar(self, node: Any) -> Any:
            return None if not node.style and node.value in _NULLS else node.value

    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: too large for a parameter file")
    try:
        document = yaml.load(text, Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{path}{where}: not valid YAML: {cause}") from None
    if not isinstance(document, dict | None):
        raise InputError(
            f"{path}: not a parameter file; it starts with the lines '/**:' and, indented, "
            f"'{SECTION}:'"
        )
    return document or {}
