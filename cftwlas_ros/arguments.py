"""Parameters on the command line and in its files, passed on to ROS as the text that was typed.

Left to itself, ROS refuses `[0.3, 0, 1]` for mixing types and reads the id `007` as seven. So
every value is put in quotes before ROS sees it, and `parameters.declare` gives it its type.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import yaml

from cftwlas.errors import InputError
from cftwlas.files.documents import parse_document
from cftwlas.files.parameter_sections import SECTION, Section, read_sections
from cftwlas.files.parameters import belongs_to_ros
from cftwlas.settings import Spec, coerce

_FILE_FLAG = "--params-file"
_VALUE_FLAGS = ("-p", "--param")
_SWITCHES = ("use_sim_time", "start_type_description_service")  # rclpy's, which must be bool

# Each file is read once: it may be a pipe, and launch may delete it.
_files: dict[str, list[Section]] = {}


def quoted(argv: Sequence[str], folder: Path) -> list[str]:
    """`argv` with each parameter's value as text. Copies of its files are written to `folder`."""
    result = list(argv)
    for index, flag, argument in _flags(argv):
        if flag == _FILE_FLAG:
            copy = folder / f"{index}.yaml"
            text = "".join(map(_section, _sections(argument) or [Section("/**", {})]))
            copy.write_text(text, encoding="utf-8")
            result[index] = str(copy)
            continue
        name, found, text = argument.partition(":=")
        if found and not belongs_to_ros(name.rpartition(":")[2]):
            result[index] = f"{name}:={_quoted(_parsed(text))}"
    return result


def file_that_sets(argv: Sequence[str], name: str, text: str) -> Path | None:
    """The parameter file from which `name` got the value `text`; None if it came from none."""
    source = None
    for _, flag, argument in _flags(argv):
        if flag == _FILE_FLAG:
            if any(section.values.get(name) == text for section in _sections(argument)):
                source = Path(argument)
        elif argument.partition(":=")[0].rpartition(":")[2] == name:
            source = source if _parsed(argument.partition(":=")[2]) != text else None
    return source


def misaddressed(argv: Sequence[str], node: str, names: Collection[str]) -> Iterator[str]:
    """A sentence for each file that holds this node's parameters under another node's name."""
    for _, flag, argument in _flags(argv):
        sections = _sections(argument) if flag == _FILE_FLAG else []
        ours = [section for section in sections if section.is_about(names)]
        if ours and not any(section.is_for(node) and section.values for section in sections):
            yield (
                f"{argument}: its section '{ours[0].node}' is ignored, since this node is "
                f"'{node}'; name the section so, or '/**'"
            )


def _flags(argv: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    for index in range(1, len(argv)):
        if argv[index - 1] in (_FILE_FLAG, *_VALUE_FLAGS):
            yield index, argv[index - 1], argv[index]


def _sections(path: str) -> list[Section]:
    if path not in _files:
        _files[path] = read_sections(path)
    return _files[path]


def _section(section: Section) -> str:
    entries = (
        f"{_quoted(name)}: "
        + (str(coerce(name, Spec("bool", ""), value)) if name in _SWITCHES else _quoted(value))
        for name, value in section.values.items()
    )
    return f"{_quoted(section.node)}:\n  {SECTION}: {{{', '.join(entries)}}}\n"


def _parsed(text: str) -> str | list[str]:
    """What follows `:=`, as one value or a list of them."""
    try:
        value = parse_document(text, "-p", "a value")
    except InputError:
        return text
    items = value if isinstance(value, list) else [value]
    return "" if value is None else value if all(isinstance(one, str) for one in items) else text


def _quoted(value: str | list[str]) -> str:
    if isinstance(value, list):
        # ROS cannot hold an empty list, since it has no type.
        return f"[{', '.join(map(_quoted, value or ['']))}]"
    return yaml.safe_dump(value, default_style='"', width=2**30, allow_unicode=True).strip()
