"""Reads what is left of a storage file whose recorder never closed it.

rosbags needs an MCAP file's closing index, and does not look at SQLite's journal.
"""

import io
import os
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from cftwlas.files.bags.compression import from_lz4, from_zstd
from cftwlas.files.bags.location import MCAP_MAGIC, SQLITE_MAGIC, magic_of

# Kinds of record, from the MCAP specification.
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, time logged, time published
_CHUNK_HEAD = 28  # bytes of times, size and checksum before the name of the compression


class Topic(NamedTuple):
    name: str
    type: str
    definition: str = ""  # of the type, where the bag holds it
    ros1: bool = False


Entry = tuple[Topic, int, bytes]  # with the time of its arrival, and the serialized message


def scan_mcap(path: Path) -> Iterator[Entry]:
    """The messages in the order of the file, up to the first that is not whole."""
    types: dict[int, tuple[str, str]] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as stream, suppress(struct.error):
        stream.seek(len(MCAP_MAGIC))
        for kind, body in _records(stream, path.stat().st_size):
            if kind == _SCHEMA:
                name, _, definition = _strings(body, 2, 3)
                types[struct.unpack_from("<H", body)[0]] = name, definition
            elif kind == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                topics[channel] = Topic(_strings(body, 4)[0], *types.get(schema, ("", "")))
            elif kind == _MESSAGE:
                channel, _, time_ns, _ = _MESSAGE_HEAD.unpack_from(body)
                if channel in topics:
                    yield topics[channel], time_ns, body[_MESSAGE_HEAD.size :]


def _records(stream: BinaryIO, size: int, in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    while len(head := stream.read(_RECORD.size)) == _RECORD.size:
        kind, length = _RECORD.unpack(head)
        if kind in (0, _DATA_END):  # a power cut leaves zeros
            return
        body = stream.read(min(length, size))
        if kind == _CHUNK and not in_chunk:
            content = _unpack_chunk(body)
            yield from _records(io.BytesIO(content), len(content), in_chunk=True)
        elif len(body) == length:
            yield kind, body


def _strings(body: bytes, offset: int, count: int = 1) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, offset)
        texts.append(body[offset + 4 : offset + 4 + length].decode(errors="replace"))
        offset += 4 + length
    return texts


def is_closed(path: Path) -> bool:
    """Whether a file ends as its recorder would have ended it."""
    if not magic_of(path).startswith(MCAP_MAGIC):
        return magic_of(path) == SQLITE_MAGIC and not needs_repair(path)
    with path.open("rb") as stream:
        stream.seek(-len(MCAP_MAGIC), os.SEEK_END)
        return stream.tell() > 0 and stream.read() == MCAP_MAGIC


def _unpack_chunk(body: bytes) -> bytes:
    """A chunk's records. Of one that is cut, the streaming decompressors give the whole blocks."""
    (compression,) = _strings(body, _CHUNK_HEAD)
    data = body[_CHUNK_HEAD + 4 + len(compression) + 8 :]
    if not compression:
        return data
    return from_zstd(data) if compression == "zstd" else from_lz4(data)


def needs_repair(path: Path) -> bool:
    """Whether an SQLite file would open without complaint, and yet be misread."""
    return magic_of(path) == SQLITE_MAGIC and bool(_journals(path) or _torn_bytes(path))


def _journals(path: Path) -> list[Path]:
    beside = (Path(f"{path}{suffix}") for suffix in ("-wal", "-journal"))
    return [journal for journal in beside if journal.exists() and journal.stat().st_size]


def _torn_bytes(path: Path) -> int:
    """The size of a last page that is not whole. SQLite would fill it up with zeros."""
    with path.open("rb") as stream:
        stream.seek(len(SQLITE_MAGIC))
        page = int.from_bytes(stream.read(2), "big")
    return path.stat().st_size % (page if page > 1 else 1 << 16)  # 1 stands for 65536


def scan_sqlite(path: Path) -> Iterator[Entry]:
    """The messages in the order of their writing, up to the first page that is missing."""
    with ExitStack() as stack, suppress(sqlite3.DatabaseError, UnicodeDecodeError):
        mode = "immutable=1"
        if needs_repair(path):  # on a copy, since the recording is not ours to change
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for source in (path, *_journals(path)):
                shutil.copyfile(source, folder / source.name)
            path, mode = folder / path.name, "mode=rw"
            os.truncate(path, path.stat().st_size - _torn_bytes(path))
        database = sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)
        stack.enter_context(closing(database))
        database.execute("PRAGMA writable_schema = ON")  # else a short file is refused outright
        texts = {}
        with suppress(sqlite3.OperationalError):  # there is no such table before Iron
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            texts = dict(database.execute(query))
        rows = database.execute("SELECT id, name, type FROM topics")
        topics = {
            i: Topic(str(name), str(kind), str(texts.get(kind, ""))) for i, name, kind in rows
        }
        for key, time_ns, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        ):
            if key in topics and isinstance(time_ns, int) and isinstance(data, bytes):
                yield topics[key], time_ns, data
