"""A YAML or JSON file as dicts, lists and texts, within limits of size and nesting."""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.text import PathLike, open_text

MAX_CHARACTERS = 1 << 20  # far more than any such file; a log given by mistake is not parsed
MAX_VALUES = 100_000  # aliases of aliases can make billions from a few lines
MAX_DEPTH = 32
_NULLS = ("", "~", "null", "Null", "NULL")


class Map(dict[str, Any]):
    """A mapping with what YAML merges into it. Of a key that is given twice, the last counts."""

    def __init__(self, pairs: Iterable[tuple[str, Any]] = ()) -> None:
        for key, value in (pairs := list(pairs)):
            for other in (value if isinstance(value, list) else [value])[::-1] * (key == "<<"):
                self.update(other if isinstance(other, dict) else {})
        self.update(pair for pair in pairs if pair[0] != "<<")
        self.repeated = [key for key, count in Counter(k for k, _ in pairs).items() if count > 1]


def read_document(path: PathLike, what: str) -> Any:
    """Scalars stay text, since YAML would turn the id 010 into 8. `what` is for messages."""
    with open_text(path) as stream:
        return parse_document(stream.read(MAX_CHARACTERS + 1), path, what)


def parse_document(text: str, path: PathLike, what: str) -> Any:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: too large for {what}")
    try:
        document = _parse(path, text)
        too_large = _size(document, MAX_VALUES, MAX_DEPTH) > MAX_VALUES
    except RecursionError:
        raise InputError(
            f"{path}: not {what}: it is nested without end, or over {MAX_DEPTH} deep"
        ) from None
    if too_large:
        raise InputError(f"{path}: too large for {what}")
    return document


def _size(value: Any, most: int, depth: int) -> int:
    """The number of values, each alias as all that it stands for. Stops counting past `most`."""
    if depth < 0:
        raise RecursionError
    count = 1
    for child in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    ):
        count += _size(child, most - count, depth - 1)
        if count > most:
            break
    return count


def _parse(path: PathLike, text: str) -> Any:
    text = text.replace("\0", "")  # as UTF-16 without its mark has
    if text.lstrip().startswith(("{", "[")):  # YAML does not allow the tabs that JSON does
        with suppress(ValueError):
            return json.loads(
                text, object_pairs_hook=Map, parse_float=str, parse_int=str, parse_constant=str
            )
    import yaml

    class Loader(yaml.BaseLoader):
        def construct_scalar(self, node: Any) -> Any:
            return None if not node.style and node.value in _NULLS else node.value

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            if not all(isinstance(key, yaml.ScalarNode) for key, _ in node.value):
                raise yaml.YAMLError("a key is a list or a mapping")
            return Map((key.value, self.construct_object(value)) for key, value in node.value)

    try:
        return yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        language = "JSON" if str(path).lower().endswith(".json") else "YAML"
        raise InputError(f"{path}{where}: not valid {language}: {cause}") from None
