"""The robot's own files beside a log: its wheels and its gyro."""

import argparse
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from cftwlas.cli.progress import say
from cftwlas.files.bags.location import is_bag, split_topic
from cftwlas.files.bags.reading import NoSuchTopic
from cftwlas.files.merging import Timed, merged, time_of
from cftwlas.files.sensors import read_gyro, read_wheels
from cftwlas.records import NS_PER_S, Gyro, Wheels
from cftwlas.settings import Settings

T = TypeVar("T")


@dataclass
class _Span:
    """The times that a file has covered so far, on the robot's clock."""

    shift_s: float = 0.0
    first: float = math.inf
    last: float = -math.inf

    def watch(self, records: Iterable[Timed]) -> Iterator[Timed]:
        for record in filter(None, records):
            time = time_of(record) / NS_PER_S + self.shift_s
            self.first, self.last = min(self.first, time), max(self.last, time)
            yield record

    def __str__(self) -> str:
        return f"runs from {self.first:.2f} to {self.last:.2f} s"


def bags_among(*paths: str | None) -> list[str]:
    return [str(split_topic(path)[0]) for path in filter(None, paths) if is_bag(path)]


def first_read(
    named: str | None, bags: Sequence[str], read: Callable[[str], T]
) -> tuple[T | None, str]:
    """What the file that is named holds, or else the first bag that has it; and which that was."""
    if named:
        return read(named), named
    for bag in bags:
        with suppress(NoSuchTopic):
            return read(bag), bag
    return None, ""


def _sensors(
    args: argparse.Namespace, settings: Settings
) -> Iterator[tuple[str, Iterator[Wheels | Gyro]]]:
    """The files that are named. With `fuse_odometry` and none named, what the log's bag holds."""
    guessed = settings.fuse_odometry and not args.odometry
    bags = bags_among(args.log, *args.more_logs) if guessed else []
    read = partial(read_wheels, settings=settings, guessed=guessed)
    wheels, path = first_read(args.odometry, bags, read)
    if wheels:
        yield path, wheels
    if guessed and (wheels or args.takes_wheels):
        none = "warning: fuse_odometry is set, but the log holds no wheels; give --odometry"
        say(f"using the wheels in {path}" if wheels else none)
    bags = [path] if wheels and guessed else []
    gyro, path = first_read(args.imu, bags, partial(read_gyro, settings=settings))
    if gyro:
        yield path, gyro
    if gyro and not args.imu:
        say(f"using the gyro in {path}")


def with_sensors(
    args: argparse.Namespace, settings: Settings, log: Iterable[Timed]
) -> Iterable[Timed | Wheels | Gyro]:
    """The log and the readings in order of time, a reading before a range of the same time."""
    sensors = [(path, readings, _Span()) for path, readings in _sensors(args, settings)]
    if not sensors:
        return log

    def records() -> Iterator[Timed | Wheels | Gyro]:
        ranges = _Span(settings.time_offset)
        streams: list[Iterable[Timed | Wheels | Gyro]]
        streams = [span.watch(readings) for _, readings, span in sensors]
        yield from merged([*streams, ranges.watch(log)], round(settings.time_offset * NS_PER_S))
        for path, _, span in sensors:
            if span.first > span.last:
                say(f"warning: {path} holds no readings")
            elif ranges.first < ranges.last and (
                min(span.last, ranges.last) <= max(span.first, ranges.first)
            ):
                say(f"warning: {path} went unused: it {span}, the log {ranges}; see --time-offset")

    return records()
