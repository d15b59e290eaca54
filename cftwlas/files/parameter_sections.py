"""A ROS parameter file as people save it, taken apart into what it gives each node."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from cftwlas.errors import InputError
from cftwlas.files.documents import read_document
from cftwlas.files.text import PathLike

SECTION = "ros__parameters"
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
    document = read_document(path, "a parameter file")
    if not isinstance(document, dict | None):
        raise InputError(
            f"{path}: not a parameter file; it starts with the lines '/**:' and, indented, "
            f"'{SECTION}:'"
        )
    listed = list(_entries(document or {}, ()))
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
    """Each value that is no mapping, with the keys that lead to it."""
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            yield from _entries(value, (*keys, str(key)))
        else:
            yield (*keys, str(key)), None if value == {} else value
