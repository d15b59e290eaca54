"""Writing: a file is whole or absent, and an id stays text in any spreadsheet."""

import csv
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

from cftwlas.errors import InputError
from cftwlas.files.cells import FORMULA_STARTS
from cftwlas.files.text import PathLike
from cftwlas.records import NS_PER_S

# Unless it is quoted, such a cell could read as a comment, or as several in a spreadsheet.
_MISLEADING = re.compile(r"[;\t]|^[#%/]|\s#")


def is_stream(path: PathLike) -> bool:
    """Whether `path` is a device or a pipe, which can only be written in place."""
    target = Path(path)
    named = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))
    return named or (os.path.exists(path) and not target.is_file() and not target.is_dir())


@contextmanager
def staging(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A draft's path, in a hidden folder that is removed afterwards, and the real target."""
    try:
        target = Path(os.path.realpath(path))  # write through a link, not over it
        target.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".cftwlas-", dir=target.parent))
        try:
            yield folder / target.name, target
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None


@contextmanager
def whole_path(path: PathLike) -> Iterator[Path]:
    """A path to write to, of the same name, which becomes `path` if the block ends well."""
    if is_stream(path):
        yield Path(path)
        return
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    with staging(path) as (draft, target):
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot write it: the file is read-only")
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())  # else a power cut could leave the new name empty
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def whole_file(path: PathLike | None) -> Iterator[TextIO]:
    """A UTF-8 text stream that becomes `path` if the block ends well. None or '-' is stdout."""
    if path is None or path == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, as in a file
        yield sys.stdout
        sys.stdout.flush()
        return
    with whole_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        yield stream


def refuse_overwriting(out: PathLike | None, *inputs: PathLike | None) -> None:
    """Stops a command whose output would take the place of one of its inputs."""
    if out is None or is_stream(out):
        return
    target = Path(os.path.realpath(out))
    for path in filter(None, inputs):
        name = os.fspath(path)
        source = Path(
            os.path.realpath(name if os.path.exists(name) else name.rpartition(":")[0] or name)
        )
        in_bag = target.parent == source and target.suffix in (".mcap", ".db3")
        if target == source or in_bag:
            raise InputError(f"{out}: this is an input; give --out another name")


@lru_cache(maxsize=4096)
def text_cell(text: str) -> str:
    """Text as a CSV cell. An apostrophe, which our readers take off, keeps it from being run."""
    if text.lstrip("' ").startswith(FORMULA_STARTS):
        text = "'" + text.lstrip(" ")
    quoting: Any = csv.QUOTE_ALL if _MISLEADING.search(text) else csv.QUOTE_MINIMAL
    csv.writer(row := io.StringIO(), quoting=quoting).writerow([text] if text else [])
    return row.getvalue().removesuffix("\r\n")


def time_cell(time_ns: int) -> str:
    """Seconds, exactly."""
    seconds, fraction = divmod(abs(time_ns), NS_PER_S)
    return f"{'-' if time_ns < 0 else ''}{seconds}.{fraction:09d}".rstrip("0").rstrip(".")


def csv_line(values: Iterable[object]) -> str:
    """One row with its newline. Text is guarded, numbers keep every digit, None is empty."""
    cells = ("" if v is None else text_cell(v) if isinstance(v, str) else str(v) for v in values)
    return ",".join(cells) + "\n"


def write_csv(
    path: PathLike | None, header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    with whole_file(path) as stream:
        stream.write(csv_line(header))
        stream.writelines(map(csv_line, rows))
