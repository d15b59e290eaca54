"""Writes bags that `ros2 bag play` accepts from Humble on, whole or not at all."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Final

import numpy as np

from cftwlas import __version__
from cftwlas.errors import InputError
from cftwlas.files import messages
from cftwlas.files.bags import types
from cftwlas.files.messages import LATEST_NS, Fields
from cftwlas.files.output import staging, whole_path
from cftwlas.files.parcels import Parcel, records_in, topic_of
from cftwlas.files.text import PathLike
from cftwlas.records import NS_PER_S

NAMESPACE = "/uwb"  # that of the launch files
# Version 9 holds QoS as a list, where Humble's player requires text.
_VERSION: Final = 8
_MARK = "written_by_cftwlas"
_STAMP = "builtin_interfaces/msg/Time"
_log = logging.getLogger(__name__)


class BagWriter:
    def __init__(self, writer: Any) -> None:
        self._writer = writer
        self._connections: dict[str, Any] = {}
        self._latest: dict[str, tuple[int, int]] = {}  # by topic: time written, and its shift
        self._shift_ns: int | None = None  # of all times, settled by the first

    def write(self, topic: str, kind: str, time_ns: int, fields: Fields) -> None:
        """One message of type `kind`. A relative topic goes under /uwb."""
        name = topic if topic.startswith("/") else f"{NAMESPACE}/{topic}"
        store = types.typestore()
        if name not in self._connections:
            self._connections[name] = self._writer.add_connection(name, kind, typestore=store)
        if self._shift_ns is None:
            self._shift_ns = shift_into_range(fields.get("header", {}).get("stamp", time_ns))
        data = store.serialize_cdr(_build(kind, fields, self._shift_ns), kind)
        arrival_ns = self._arrival(name, time_ns + self._shift_ns)
        self._writer.write(self._connections[name], arrival_ns, data)

    def write_log(self, parcel: Parcel, arrival_ns: int | None = None) -> None:
        """On the topic on which the localizer takes it."""
        kind, fields = messages.measurement(parcel)
        last_ns = max(record.time_ns for record in records_in(parcel))
        self.write(topic_of(parcel), kind, last_ns if arrival_ns is None else arrival_ns, fields)

    def _arrival(self, topic: str, time_ns: int) -> int:
        """A time that only rises: players sort by it, and must keep the order of writing."""
        latest, shift = self._latest.get(topic, (-1, 0))
        if time_ns + shift < latest - NS_PER_S:  # the log starts again; keep its pace
            shift = latest - time_ns
        self._latest[topic] = max(time_ns + shift, latest + 1), shift
        return self._latest[topic][0]


def shift_into_range(first_ns: int) -> int:
    """The whole seconds to add to a log whose first time no ROS stamp can hold."""
    if 0 <= first_ns <= LATEST_NS:
        return 0
    shift = NS_PER_S - first_ns // NS_PER_S * NS_PER_S
    _log.warning("the log's times do not fit a ROS stamp; adding %d s", shift // NS_PER_S)
    return shift


def _stamp(time_ns: int) -> Fields:
    if not 0 <= time_ns <= LATEST_NS:
        raise InputError(
            f"the time {time_ns / NS_PER_S:.3f} s does not fit a ROS stamp, which runs from 0 to "
            f"{LATEST_NS // NS_PER_S} s; move it with time_offset, or write CSV"
        )
    sec, nanosec = divmod(time_ns or 1, NS_PER_S)  # zero would mean "on arrival"
    return {"sec": sec, "nanosec": nanosec}


@lru_cache
def _definition(kind: str) -> tuple[Any, Sequence[tuple[str, tuple[Any, Any]]]]:
    store = types.typestore()
    return store.types[kind], store.fielddefs[kind][1]


def _build(kind: str, fields: Fields, shift_ns: int) -> Any:
    message_class, definition = _definition(kind)
    return message_class(*(_value(node, fields.get(name), shift_ns) for name, node in definition))


def _value(node: tuple[Any, Any], given: Any, shift_ns: int) -> Any:
    form, detail = node[0].name, node[1]
    if form == "NAME":
        if detail == _STAMP and given is not None:
            given = _stamp(given + shift_ns)
        return _build(detail, given or {}, shift_ns)
    if form == "SEQUENCE":  # ours hold messages
        return [_value(detail[0], item, shift_ns) for item in given or ()]
    if form == "ARRAY":  # a covariance
        return np.zeros(detail[1]) if given is None else np.asarray(given, float).ravel()
    if given is None:
        return "" if detail[0] == "string" else 0
    if detail[0].startswith("uint"):
        return messages.as_unsigned(given, int(detail[0].removeprefix("uint")))
    return messages.as_float32(given) if detail[0] == "float32" else given


@contextmanager
def open_bag(path: PathLike) -> Iterator[BagWriter]:
    """A lone file for a name in .mcap or .db3, else a folder with SQLite, which every ROS reads."""
    suffix = Path(path).suffix.lower()
    if suffix in (".mcap", ".db3"):
        with whole_path(path) as draft:
            with _recording(draft.parent / "parts" / "bag", suffix == ".mcap") as bag:
                yield bag
            (draft.parent / "parts" / "bag" / f"bag{suffix}").replace(draft)
        return
    with staging(path) as (draft, target):
        _refuse_foreign(target, path)
        with _recording(draft, mcap=False) as bag:
            yield bag
        if target.exists():
            target.rename(draft.with_name(draft.name + ".old"))
        draft.rename(target)


@contextmanager
def _recording(folder: Path, mcap: bool) -> Iterator[BagWriter]:
    types.typestore()  # says so if rosbags is not installed
    import sqlite3

    from rosbags.rosbag2 import StoragePlugin, Writer

    if not mcap and any(character in str(folder) for character in "?#%"):
        raise InputError("the path of an SQLite bag cannot hold ?, # or %; use a name in .mcap")
    plugin = StoragePlugin.MCAP if mcap else StoragePlugin.SQLITE3
    writer = Writer(folder, version=_VERSION, storage_plugin=plugin)
    writer.set_custom_data(_MARK, __version__)
    try:
        with writer:
            yield BagWriter(writer)
    except sqlite3.Error as error:  # a full disk, say
        raise OSError(str(error)) from None


def _refuse_foreign(target: Path, path: PathLike) -> None:
    """Only a bag of our own making is replaced: any other may be the one copy of a recording."""
    if not target.exists() or (target.is_dir() and not os.listdir(target)):
        return
    metadata = target / "metadata.yaml"
    ours = metadata.is_file() and _MARK.encode() in metadata.read_bytes()
    if not ours or set(os.listdir(target)) - {metadata.name, f"{target.name}.db3"}:
        raise InputError(
            f"{path}: it exists, and is not a bag that cftwlas wrote; remove it or give a new name"
        )
