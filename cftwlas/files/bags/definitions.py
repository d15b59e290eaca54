"""Unpacks messages of any type: by a definition of ours, the bag's, or an installed package's."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any, TypeVar

from cftwlas.errors import InputError
from cftwlas.files.bags import types
from cftwlas.files.bags.compression import from_zstd
from cftwlas.files.bags.location import ZSTD_MAGIC
from cftwlas.files.bags.salvage import Entry, Topic
from cftwlas.files.damage import undamaged
from cftwlas.files.parameters import resolve_path
from cftwlas.files.text import PathLike

T = TypeVar("T")

_IDL_PART = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


def unpack(topic: Topic, data: bytes) -> Any:
    """The message, or None if it is damaged."""
    for unpacker in _unpackers(topic):
        with suppress(Exception):  # rosbags raises whatever a damaged byte leads to
            return unpacker(from_zstd(data) if data[:4] == ZSTD_MAGIC else data)
    return None


def converted(
    path: PathLike, entries: Iterable[Entry], convert: Callable[[Topic, Any, int], Sequence[T]]
) -> Iterator[T]:
    """What `convert` makes of each message and its time of arrival. A damaged one is skipped."""

    def read(entry: Entry) -> Sequence[T]:
        topic, arrival_ns, data = entry
        if (message := unpack(topic, data)) is None:
            raise ValueError(f"it does not fit the type of {topic.name}")
        return convert(topic, message, arrival_ns)

    return chain.from_iterable(undamaged(path, enumerate(entries, 1), read, "message"))


def is_defined(topic: Topic) -> bool:
    return bool(_unpackers(topic))


@lru_cache(maxsize=256)
def _unpackers(topic: Topic) -> list[Callable[[bytes], Any]]:
    """The ways to try. Only its length tells which layout a Range has."""
    store = types.typestore()
    if topic.ros1 or topic.type not in store.types:
        try:
            store = _store_for(topic.type, topic.definition, topic.ros1)
        except Exception:  # as above
            return []
    if topic.ros1:
        return [lambda data: store.deserialize_ros1(data, topic.type)]
    layouts = [types.RANGE_WITH_VARIANCE] * (topic.type == types.RANGE) + [topic.type]
    return [lambda data, kind=kind: store.deserialize_cdr(data, kind) for kind in layouts]  # type: ignore[misc]


@lru_cache(maxsize=256)
def _store_for(kind: str, definition: str, ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    found: dict[str, Any] = {}
    if _IDL_PART.match(definition):
        for part in _IDL_PART.split(definition)[1:]:
            found |= get_types_from_idl(part)
    elif definition:
        found = get_types_from_msg(definition, kind)
    standard = get_typestore(Stores.EMPTY).fielddefs if ros1 else types.typestore().fielddefs
    needed, complete = [kind], {}
    while needed:
        if (name := needed.pop()) not in complete:
            complete[name] = found.get(name) or standard.get(name) or _installed(name)
            needed += filter(None, (_type_in(node) for _, node in complete[name][1]))
    store = get_typestore(Stores.EMPTY)
    store.register(complete)
    return store


def _type_in(node: Any) -> str:
    form, detail = node[0].name, node[1]
    return "" if form == "BASE" else str(detail) if form == "NAME" else _type_in(detail[0])


def _installed(kind: str) -> Any:
    """SQLite bags from before Iron hold no definitions."""
    from rosbags.typesys import get_types_from_msg

    if not re.fullmatch(r"\w+/msg/\w+", kind):
        raise InputError(f"{kind} is no message type")
    text = resolve_path(f"package://{kind}.msg").read_text(encoding="utf-8")
    return get_types_from_msg(text, kind)[kind]
