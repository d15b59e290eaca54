"""Bytes to lines: whatever the encoding and the line ends, in blocks of bounded size."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from cftwlas.errors import InputError
from cftwlas.records import MAX_LINE_BYTES

PathLike = str | os.PathLike[str]
Progress = Callable[[float], None]  # is told the share of a file that has been read

# Enough rows to convert by whole columns, few enough to stay in the processor's cache.
BLOCK_CHARACTERS = 16 * 1024
HEAD_LINES = 300  # room for a title, the header, and rows that show what the columns hold
HEAD_CHARACTERS = 4 * MAX_LINE_BYTES

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"#ROSBAG V": "a bag, where a text file is needed",
    b"\x89MCAP": "a bag, where a text file is needed",
    b"SQLite format 3": "a bag, where a text file is needed",
}
_ZEROS = re.compile("\0+")


class OtherKind(InputError):
    """A file is not of the kind that its reader reads, and may be of another."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Deciding byte by byte needs no second pass, however late the first accent comes.
codecs.register_error("cftwlas.cp1252", _as_windows_1252)


def open_text(path: PathLike) -> io.TextIOWrapper:
    """The file as text, with every kind of line end turned into a newline."""
    try:
        raw = open(path, "rb")  # noqa: SIM115 (the wrapper owns it)
        head = raw.peek(256)[:256]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raw.close()
            raise InputError(f"{path}: this file is {what}")
    encoding = _encoding(head)
    errors = "cftwlas.cp1252" if encoding == "utf-8" else "replace"
    return io.TextIOWrapper(raw, encoding, errors)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_blocks(
    path: PathLike, progress: Progress | None = None, refuse_long: bool = True
) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first line.

    A last line that lacks its newline comes alone, as it is. A line past the limit is refused,
    or else replaced by a zero character, which no table takes for a row.
    """
    with open_text(path) as stream:
        size = Path(path).stat().st_size if progress and stream.seekable() else 0
        number, rest, too_long = 1, "", False
        while block := stream.read(BLOCK_CHARACTERS):
            text = rest + block.replace("\ufeff", "")  # joined files hold marks anywhere
            if "\0" in text:  # a power cut leaves long runs of zeros
                text = _ZEROS.sub("\0", text)
            first, newline, others = text.partition("\n")
            if too_long or len(first.encode()) > MAX_LINE_BYTES:
                if refuse_long:
                    raise OtherKind(
                        f"{path}, line {number}: the line is longer than the limit of "
                        f"{MAX_LINE_BYTES // 1024} KiB; is this a CSV file?"
                    )
                text, too_long = "\0" + newline + others, not newline
            end = text.rfind("\n") + 1
            text, rest = text[:end], text[end:]
            if text:
                yield number, text
                number += text.count("\n")
            if progress and size:
                progress(os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size)
        if rest:
            yield number, rest


class Text:
    """A file that is read once, as a pipe must be, and whose first lines can be seen beforehand."""

    def __init__(
        self, path: PathLike, progress: Progress | None = None, refuse_long: bool = True
    ) -> None:
        self.path = path
        self.head: list[str] = []
        self._taken: list[tuple[int, str]] = []
        self._rest = read_blocks(path, progress, refuse_long)
        room = HEAD_CHARACTERS
        while len(self.head) < HEAD_LINES and room > 0 and (block := next(self._rest, None)):
            room -= len(block[1])
            self._taken.append(block)
            self.head += block[1].removesuffix("\n").split("\n")
        del self.head[HEAD_LINES:]

    def blocks(self, after: int = 0) -> Iterator[tuple[int, str]]:
        """As `read_blocks`, from the line after that one of the head. Once only."""
        blocks = chain(iter(self._taken), self._rest)
        self._taken = []
        return _after(after, blocks)


def _after(line: int, blocks: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for first, text in blocks:
        if (skipped := line + 1 - first) <= 0:
            yield first, text
        elif rest := "".join(text.split("\n", skipped)[skipped:]):
            yield line + 1, rest
