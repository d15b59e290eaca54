"""Decompresses as much as there is of data that may be cut short."""

import importlib
import io
from contextlib import suppress
from functools import lru_cache
from typing import Any, BinaryIO

from cftwlas.errors import InputError

# Which of these rosbags brings depends on its release and on Python's.
_ZSTD_MODULES = ("compression.zstd", "backports.zstd", "zstandard")
_BLOCK_BYTES = 1 << 16


@lru_cache(maxsize=1)
def _zstd() -> Any:
    for name in _ZSTD_MODULES:
        with suppress(ImportError):
            return importlib.import_module(name)
    raise InputError("a compressed bag needs a zstd library: pip install --upgrade rosbags")


def copy_zstd(source: BinaryIO, target: BinaryIO) -> None:
    with suppress(EOFError, _zstd().ZstdError), _zstd().open(source, "rb") as stream:
        while block := stream.read1(_BLOCK_BYTES):
            target.write(block)


def from_zstd(data: bytes) -> bytes:
    target = io.BytesIO()
    copy_zstd(io.BytesIO(data), target)
    return target.getvalue()


def from_lz4(data: bytes) -> bytes:
    try:
        return bytes(importlib.import_module("lz4.frame").LZ4FrameDecompressor().decompress(data))
    except RuntimeError:
        return b""
