"""A file as lines of text, of bounded length."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from itertools import chain, count

from cftwlas.errors import InputError
from cftwlas.records import MAX_LINE_BYTES

PathLike = str | os.PathLike[str]
Progress = Callable[[float], None]  # is told the share of a file that has been read

HEAD_LINES = 300  # room for a title, the header, and rows that show what the columns hold
LOST = "\x7f"  # stands for the zeros that a power cut leaves, and for a line past the limit
_PROGRESS_LINES = 256
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a spreadsheet or a zip archive; save it as CSV",
    (b"\x1f\x8b",): "compressed; unpack it with gunzip",
    (b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3"): "a bag, where a text file is needed",
}


class OtherKind(InputError):
    """A file is not of the kind that its reader reads, and may be of another."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("cftwlas.cp1252", _as_windows_1252)


def open_text(path: PathLike) -> io.TextIOWrapper:
    """UTF-16 if its mark says so. A byte that is no UTF-8 is Windows-1252, as Excel saves CSV."""
    try:
        raw = open(path, "rb")  # noqa: SIM115 (the wrapper owns it)
        head = raw.peek()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    for magics, what in _NOT_TEXT.items():
        if head.startswith(magics):
            raw.close()
            raise InputError(f"{path}: this file is {what}")
    is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(raw, "utf-16" if is_utf16 else "utf-8-sig", "cftwlas.cp1252")


class Text:
    """A file that is read once, as a pipe must be, and whose first lines can be seen beforehand.

    With `skip_large`, whatever is past a limit counts as damage, and does not stop the reading.
    """

    def __init__(
        self, path: PathLike, progress: Progress | None = None, skip_large: bool = False
    ) -> None:
        self.path, self.skip_large = path, skip_large
        self.head: list[str] = []
        self._rest, room = self._read(progress), 4 * MAX_LINE_BYTES
        while len(self.head) < HEAD_LINES and room > 0 and (line := next(self._rest, "")):
            self.head.append(line)
            room -= len(line)

    def lines(self, after: int = 0) -> Iterator[str]:
        """The lines after that one of the head, each with its newline. Once only."""
        return chain(self.head[after:], self._rest)

    def _read(self, progress: Progress | None) -> Iterator[str]:
        with open_text(self.path) as stream:
            size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
            for number in count(1):
                if not (line := stream.readline(MAX_LINE_BYTES + 1)):
                    return
                if len(line) > MAX_LINE_BYTES and not line.endswith("\n"):
                    if not (self.skip_large or line.endswith("\0")):
                        raise OtherKind(
                            f"{self.path}, line {number}: the line is longer than the limit of "
                            f"{MAX_LINE_BYTES // 1024} KiB; is this a CSV file?"
                        )
                    while line and not line.endswith("\n"):
                        line = stream.readline(MAX_LINE_BYTES)
                    line = LOST + "\n"
                if progress and size and not number % _PROGRESS_LINES:
                    progress(os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size)
                if "\0" in line:  # a lone zero is a glitch on a serial line, or half of UTF-16
                    line = re.sub("\0\0+", LOST, line).replace("\0", "")
                yield line.replace("\ufeff", "") or "\n"  # joined files hold marks anywhere
