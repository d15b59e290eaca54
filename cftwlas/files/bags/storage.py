"""A bag as topics and serialized messages, over all its files, whole or not."""

import logging
import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.bags.compression import copy_zstd
from cftwlas.files.bags.location import (
    MCAP_MAGIC,
    ROS1_MAGIC,
    SQLITE_MAGIC,
    ZSTD_MAGIC,
    magic_of,
    storage_files,
)
from cftwlas.files.bags.salvage import Entry, Topic, is_closed, needs_repair, scan_mcap, scan_sqlite
from cftwlas.files.bags.types import typestore
from cftwlas.files.text import Progress

_PROGRESS_STEP = 256  # messages
_log = logging.getLogger(__name__)


class Bag:
    """`counts` has the number of messages of each topic that has any."""

    def __init__(self, path: Path) -> None:
        self._files = storage_files(path)
        typestore()  # says so if rosbags is not installed
        self._scanned: set[Path] = set()  # the files that rosbags cannot open
        self._broken: set[Path] = set()
        self.counts: Counter[Topic] = Counter()
        for file in self._files:
            with _unpacked(file) as plain:
                self.counts += self._count(file, plain)
        if self._broken and not self.counts:
            raise InputError(f"{path}: the bag is damaged or cut short, and no message is left")
        for file in sorted(self._broken):
            _log.warning("%s: it was cut short or never closed; reading what it holds", file)

    def _count(self, file: Path, plain: Path) -> Counter[Topic]:
        counts: Counter[Topic] = Counter()
        sound = False
        try:
            if not needs_repair(plain):
                with _reader(plain) as reader:
                    for connection in reader.connections:
                        counts[_topic(connection, plain)] += connection.msgcount
                    return counts
        except Exception as error:  # rosbags raises whatever a damaged byte leads to
            if _is_ros1(plain):
                raise InputError(
                    f"{file}: this ROS 1 bag is damaged or was never closed; try `rosbag reindex`"
                ) from None
            sound = _is_about_encoding(error, plain) and is_closed(plain)
        self._scanned.add(file)
        if not sound:
            self._broken.add(file)
        return Counter(topic for topic, _, _ in _scan(plain))

    def entries(self, topics: Iterable[Topic], progress: Progress | None = None) -> Iterator[Entry]:
        wanted = set(topics)
        total = sum(self.counts[topic] for topic in wanted)
        for seen, entry in enumerate(self._entries(wanted), 1):
            yield entry
            if progress and seen % _PROGRESS_STEP == 0:
                progress(seen / total)

    def _entries(self, topics: Collection[Topic]) -> Iterator[Entry]:
        for file in self._files:
            with _unpacked(file) as plain:
                if file in self._scanned:
                    yield from (entry for entry in _scan(plain) if entry[0] in topics)
                else:
                    yield from _whole(file, plain, topics)


def _is_about_encoding(error: Exception, plain: Path) -> bool:
    """rosbag2 calls a definition that it did not find "unknown", and rosbags trips over that."""
    if isinstance(error, AssertionError):  # as rosbags 0.11.0 does
        return magic_of(plain) == SQLITE_MAGIC
    return isinstance(error, KeyError) and error.args in (("unknown",), ("",))


def _is_ros1(plain: Path) -> bool:
    return magic_of(plain).startswith(ROS1_MAGIC)


def _topic(connection: Any, plain: Path) -> Topic:
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data, _is_ros1(plain))


@contextmanager
def _reader(plain: Path) -> Iterator[Any]:
    from rosbags import rosbag1, rosbag2

    if _is_ros1(plain):
        with rosbag1.Reader(plain) as old_reader:
            yield old_reader
        return
    # rosbags goes by the suffix, and puts an SQLite file's name into a URI unescaped.
    suffix = ".mcap" if magic_of(plain).startswith(MCAP_MAGIC) else ".db3"
    with tempfile.TemporaryDirectory() as folder:
        name = plain
        if plain.suffix != suffix or any(character in str(plain) for character in "?#%"):
            name = Path(folder, "bag" + suffix)
            name.symlink_to(plain.absolute())
        with rosbag2.Reader(name) as reader:
            yield reader


def _whole(file: Path, plain: Path, topics: Collection[Topic]) -> Iterator[Entry]:
    given = 0
    try:
        with _reader(plain) as reader:
            names = {c.id: _topic(c, plain) for c in reader.connections}
            wanted = [c for c in reader.connections if names[c.id] in topics]
            for connection, time_ns, data in reader.messages(wanted) if wanted else ():
                given += 1
                yield names[connection.id], time_ns, data
    except Exception:  # as above
        _log.warning("%s: it is damaged after %d messages; the rest is skipped", file, given)


def _scan(plain: Path) -> Iterator[Entry]:
    magic = magic_of(plain)
    if magic.startswith(MCAP_MAGIC):
        return scan_mcap(plain)
    return scan_sqlite(plain) if magic == SQLITE_MAGIC else iter(())


@contextmanager
def _unpacked(file: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy of as much as can be decompressed."""
    if not os.access(file, os.R_OK):
        raise InputError(f"{file}: cannot read it: Permission denied")
    if not magic_of(file).startswith(ZSTD_MAGIC):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, file.stem)
        with file.open("rb") as source, plain.open("wb") as target:
            copy_zstd(source, target)
        yield plain
