"""Tells a bag from a text file, and finds its storage files. Needs no library."""

import os
import re
from pathlib import Path

from cftwlas.errors import InputError
from cftwlas.files.text import PathLike

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


def split_topic(path: PathLike) -> tuple[Path, str]:
    """`BAG:/topic` as the bag and the topic. A path that exists has no topic."""
    name = os.fspath(path)
    bag, colon, topic = name.rpartition(":")
    if colon and os.path.exists(bag) and not os.path.exists(name):
        return Path(bag), "/" + topic.strip("/")
    return Path(name), ""


def magic_of(path: Path) -> bytes:
    """The first bytes of a regular file. A pipe is left alone, since it can be read only once."""
    try:
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(len(SQLITE_MAGIC))
    except OSError:
        pass  # whoever opens it next says why it cannot be read
    return b""


def is_bag(path: PathLike) -> bool:
    bag, _ = split_topic(path)
    if os.path.isdir(bag) or bag.name == "metadata.yaml" or bag.name.endswith(STORAGE_SUFFIXES):
        return True
    return magic_of(bag).startswith((MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC, ROS1_MAGIC))


def storage_files(bag: Path) -> list[Path]:
    """The files of a bag in the order of recording. metadata.yaml, lost in a crash, is not read."""
    if not os.path.exists(bag):
        raise InputError(f"{bag}: cannot read it: No such file or directory")
    folder = bag.parent if bag.name == "metadata.yaml" else bag
    if not folder.is_dir():
        return [bag]
    try:
        names = {name for name in os.listdir(folder) if not name.startswith(".")}
    except OSError as error:
        raise InputError(f"{bag}: cannot read it: {error.strerror}") from None
    # A file that is there beside its compressed copy was being compressed at the crash.
    stored = [
        name
        for name in names
        if name.endswith(STORAGE_SUFFIXES) and not (name.endswith(".zstd") and name[:-5] in names)
    ]
    if not stored:
        inside = sorted(name for name in names if name in ("log.csv", "truth.csv", "bag"))
        hint = f"; did you mean {folder / inside[0]}?" if inside else ""
        raise InputError(f"{bag}: this folder is not a bag: it has no .mcap or .db3 file{hint}")
    # bag_10 comes after bag_9.
    stored.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [folder / name for name in stored]
