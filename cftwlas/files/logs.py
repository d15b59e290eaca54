"""Logs of exchanges or of ranges, as CSV or as a bag."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TextIO, cast

from cftwlas.errors import InputError
from cftwlas.files.bags.location import is_bag
from cftwlas.files.header import Column
from cftwlas.files.output import csv_line, time_cell, whole_file
from cftwlas.files.table import Table
from cftwlas.files.text import PathLike, Progress
from cftwlas.records import Answer, Entry, Exchange, Message, OneWay, Range
from cftwlas.settings import Settings

TIME = Column("time", "time", aliases=("timestamp", "stamp", "t", "datetime"))
_SHARED = (
    TIME,
    Column("tag", "id", default="", aliases=("tag_id",)),
    Column("cycle", "count", False),
    Column("anchor", "id", aliases=("anchor_id", "id")),
)
_POWERS = (
    Column("rx_power", "number", False, 0.0),
    Column("first_path_power", "number", False, 0.0),
)
# Both are in the order of their record's fields.
EXCHANGE_COLUMNS = (
    *_SHARED,
    *(Column(name, "ticks") for name in Exchange._fields[4:8]),
    Column("request_sigma", "length", False, 0.0),
    Column("response_sigma", "length", False, 0.0),
    Column("drift", "number", False, 0.0),
    Column("drift_sigma", "number", False, 0.0),
    *_POWERS,
)
RANGE_COLUMNS = (
    *_SHARED,
    Column("range", "length", default=math.nan, aliases=("distance", "dist")),
    Column("sigma", "length", False, 0.0, aliases=("range_sigma",)),
    *_POWERS,
)


def read_log(
    path: PathLike,
    progress: Progress | None = None,
    skip_large: bool = False,
    settings: Settings | None = None,
) -> Iterator[Message]:
    """The messages of a log, in its order. A file that is no log is refused before the first.

    Damaged rows are skipped, with one warning at the end. So are, with `skip_large`, those past
    a limit. `settings` name the tag of a bag's sensor_msgs/Range messages, as in the localizer.
    """
    if is_bag(path):
        from cftwlas.files.bags.reading import read_messages

        named = (settings.tag_id, *settings.tags) if settings else ()
        return read_messages(path, progress, next(filter(None, named), "0"))
    from cftwlas.radios.capture import capture_cycles  # which reads rows by the columns above

    if cycles := capture_cycles(path, progress, settings):
        return cycles
    table = Table(
        path, EXCHANGE_COLUMNS, RANGE_COLUMNS,
        skip_damaged=True, skip_large=skip_large, progress=progress,
    )  # fmt: skip
    record = Exchange if table.columns is EXCHANGE_COLUMNS else Range
    # Unlike the records' own constructors, this runs no Python code for a row.
    make = partial(tuple.__new__, record)
    return cast(Iterator[Message], map(make, chain.from_iterable(table.batches())))


def answers_of(messages: Iterable[Message]) -> Iterator[Answer]:
    """The answers one by one, whole cycles taken apart."""
    for message in messages:
        if isinstance(message, list):
            yield from message
        else:
            yield message


class LogWriter:
    """Writes messages to an open stream as CSV. The first answer decides the header."""

    def __init__(self, stream: TextIO) -> None:
        self.rows = 0
        self._stream = stream
        self._kind: type[Answer | OneWay] | None = None

    def write(self, message: Entry) -> None:
        for answer in message if isinstance(message, list) else [message]:
            if self._kind is None:
                self._start(type(answer))
            elif type(answer) is not self._kind:
                raise InputError(
                    "a CSV log holds one kind of record: exchanges or ranges, not both"
                )
            measured = len(answer) - len(answer._field_defaults)
            optional = (value or None for value in answer[measured:])
            line = csv_line((*answer[1:measured], *optional))
            self._stream.write(f"{time_cell(answer.time_ns)},{line}")
            self.rows += 1

    def close(self) -> None:
        """Gives an empty log its header. The stream stays open."""
        if self._kind is None:
            self._start(Range)

    def _start(self, kind: type[Answer | OneWay]) -> None:
        self._kind = kind
        self._stream.write(csv_line(("time", *kind._fields[1:])))


def write_log(path: PathLike | None, messages: Iterable[Entry]) -> int:
    """Writes a CSV log, whole or not at all, and returns the number of its rows."""
    with whole_file(path) as stream:
        writer = LogWriter(stream)
        for message in messages:
            writer.write(message)
        writer.close()
    return writer.rows
