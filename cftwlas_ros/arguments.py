"""Parameters on the command line and in its files, passed on to ROS as the text that was typed.

Left to itself, ROS refuses `[0.3, 0, 1]` for mixing types and reads the id `007` as seven. So
every value is put in quotes before ROS sees it, and `parameters.declare` gives it its type.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from cftwlas.errors import InputError

_FILE_FLAG = "--params-file"
_VALUE_FLAGS = ("-p", "--param")
_TEXT, _LIST, _MAPPING = (f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map"))

# Parameters that rclpy declares, with types of its own.
_BELONG_TO_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


def belongs_to_ros(name: str) -> bool:
    return name.split(".")[0] in _BELONG_TO_ROS


def quoted(argv: Sequence[str], folder: Path) -> list[str]:
    """`argv` with each parameter's value as text. Copies of its files are written to `folder`."""
    result = list(argv)
    for index, flag, argument in _flags(argv):
        if flag == _FILE_FLAG:
            document = _read(Path(argument))
            for section in _sections(document):
                section.value = [
                    (key, value if belongs_to_ros(str(key.value)) else _quoted(value))
                    for key, value in section.value
                ]
            copy = folder / f"{index}-{Path(argument).name}"
            copy.write_text(_written(document), encoding="utf-8")
            result[index] = str(copy)
            continue
        name, found, text = argument.partition(":=")
        if found and not belongs_to_ros(name.rpartition(":")[2]):
            result[index] = f"{name}:={_quoted_value(text)}"
    return result


def file_that_sets(argv: Sequence[str], name: str, text: str) -> Path | None:
    """The parameter file from which `name` got the value `text`; None if it came from none."""
    source = None
    for _, flag, argument in _flags(argv):
        if flag == _FILE_FLAG:
            values = _parameters(_read(Path(argument)))
            if any(key == name and value.value == text for key, value in values):
                source = Path(argument)
        elif argument.partition(":=")[0].rpartition(":")[2] == name:
            source = None
    return source


def _flags(argv: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    for index in range(1, len(argv)):
        if argv[index - 1] in (_FILE_FLAG, *_VALUE_FLAGS):
            yield index, argv[index - 1], argv[index]


def _read(path: Path) -> yaml.Node:
    try:
        document = yaml.compose(path.read_bytes(), Loader=yaml.SafeLoader)
    except OSError as error:
        raise InputError(f"{path}: cannot read this parameter file: {error.strerror}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise InputError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(document, yaml.MappingNode) or not any(_sections(document)):
        raise InputError(
            f"{path}: not a ROS parameter file; it starts with the lines '/**:' and, indented, "
            "'ros__parameters:'"
        )
    return document


def _sections(node: yaml.Node) -> Iterator[yaml.MappingNode]:
    """Each `ros__parameters`. One with every line commented out, which ROS refuses, becomes {}."""
    for index, (key, value) in enumerate(node.value if isinstance(node, yaml.MappingNode) else ()):
        if key.value != "ros__parameters":
            yield from _sections(value)
            continue
        if value.tag.endswith(":null"):
            value = yaml.MappingNode(_MAPPING, [])
            node.value[index] = (key, value)
        if isinstance(value, yaml.MappingNode):
            yield value


def _parameters(document: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    for section in _sections(document):
        for key, value in section.value:
            yield str(key.value), value


def _quoted(node: yaml.Node) -> yaml.Node:
    if isinstance(node, yaml.ScalarNode):
        return yaml.ScalarNode(_TEXT, "" if node.tag.endswith(":null") else node.value, style='"')
    if isinstance(node, yaml.SequenceNode):
        # ROS cannot hold an empty list, since it has no type.
        items = node.value or [yaml.ScalarNode(_TEXT, "")]
        scalars = [_quoted(item) if isinstance(item, yaml.ScalarNode) else item for item in items]
        return yaml.SequenceNode(_LIST, scalars, flow_style=True)
    return node


def _quoted_value(text: str) -> str:
    try:
        node = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError:
        node = None
    if not isinstance(node, yaml.ScalarNode | yaml.SequenceNode):
        node = yaml.ScalarNode(_TEXT, text)
    return _written(_quoted(node)).strip()


def _written(node: yaml.Node) -> str:
    return str(yaml.serialize(node, width=2**30, allow_unicode=True))
