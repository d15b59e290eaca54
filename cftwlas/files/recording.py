"""A log that is written as it comes. It cannot be made again, so nothing written is given up."""

import logging
import os
import stat
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from cftwlas.errors import InputError
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import log_header, log_line
from cftwlas.records import Anchor, Answer

_SYNC_S = 0.5  # between two flushes to the disk, so that a power cut costs under a second
_log = logging.getLogger(__name__)


class Recording:
    """Writes to a new or empty file, to a pipe, or for '-' to stdout. No file is replaced."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.rows = self.other_rows = 0  # the others are not of the kind that it began with
        self.anchors_path: Path | None = None
        self._kind: type[Answer] | None = None
        self._anchors: Sequence[Anchor] = ()
        self._is_new = path != "-" and not os.path.lexists(path)
        if path == "-":
            self._file = os.dup(sys.stdout.fileno())
        elif os.path.isfile(path) and os.path.getsize(path) and not path.startswith("/dev/std"):
            raise InputError(f"{path}: it exists, and is kept; give --out a new name, or remove it")
        else:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_EXCL * self._is_new
            self._file = os.open(path, flags, 0o666)
        self._is_file = stat.S_ISREG(os.fstat(self._file).st_mode)
        # A memory card can take a second to flush, which would make the reader's stamps late.
        self._closed, self._syncer = threading.Event(), threading.Thread(target=self._sync)
        self._syncer.start()

    def write(self, cycle: Sequence[Answer]) -> None:
        """A log holds exchanges or ranges. A stray row of the other kind must not end it."""
        header = "" if self._kind else log_header(type(cycle[0]))
        self._kind = self._kind or type(cycle[0])
        lines = [log_line(answer) for answer in cycle if type(answer) is self._kind]
        data, written = (header + "".join(lines)).encode(), 0
        try:
            while written < len(data):
                written += os.write(self._file, data[written:])
        except BrokenPipeError:
            raise
        except OSError as error:
            with suppress(OSError):  # half a row could read as a shorter range
                os.ftruncate(self._file, os.fstat(self._file).st_size - written)
            kept = f"; the {self.rows:,} answers before that are kept" * bool(self.rows)
            raise InputError(f"{self.path}: cannot write to it: {error.strerror}{kept}") from None
        self.rows += len(lines)
        self.other_rows += len(cycle) - len(lines)

    def write_anchors(self, anchors: Sequence[Anchor]) -> None:
        """Keeps what the radio reports in NAME_anchors.csv, or where that exists, beside it."""
        if anchors == self._anchors or self.path == "-" or not os.path.isfile(self.path):
            return
        self._anchors, stem = anchors, f"{Path(self.path).with_suffix('')}_anchors"
        names = (Path(f"{stem}.csv" if n == 1 else f"{stem}_{n}.csv") for n in count(1))
        path = self.anchors_path or next(name for name in names if not os.path.lexists(name))
        try:
            write_anchors(path, anchors)
            self.anchors_path = path
        except InputError as error:
            _log.warning("%s", error)

    def close(self) -> None:
        """Without a row, it leaves no new file."""
        self._closed.set()
        self._syncer.join()
        os.close(self._file)
        if self._is_new and not self.rows:
            os.unlink(self.path)

    def _sync(self) -> None:
        is_last = not self._is_file
        while not is_last:
            is_last = self._closed.wait(_SYNC_S)
            try:
                os.fsync(self._file)
            except OSError as error:
                _log.warning("%s: cannot flush it to the disk: %s", self.path, error.strerror)
