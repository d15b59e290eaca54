"""The robot's own files beside a log: its wheels and its gyro."""

import argparse
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from cftwlas.cli.progress import say
from cftwlas.files.merging import Timed, merged, time_of
from cftwlas.records import NS_PER_S, Gyro, Wheels
from cftwlas.settings import Settings


def add_sensors(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--odometry",
        metavar="FILE",
        help="Drive the track with the wheels: a CSV time,x,y,yaw or time,vx,vy,wz, a bag or "
        "BAG:/topic.",
    )
    parser.add_argument(
        "--imu", metavar="FILE", help="And with a gyro: a CSV time,gz, a bag or BAG:/topic."
    )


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


def _sensors(
    args: argparse.Namespace, settings: Settings
) -> Iterator[tuple[str, Iterator[Wheels | Gyro]]]:
    """The files that are named. With `fuse_odometry` and none named, what the log's bag holds."""
    from cftwlas.files.bags.location import is_bag, split_topic
    from cftwlas.files.bags.reading import NoSuchTopic
    from cftwlas.files.sensors import read_gyro, read_wheels

    if args.odometry:
        yield args.odometry, read_wheels(args.odometry, settings)
    if args.imu:
        yield args.imu, read_gyro(args.imu, settings)
    if not settings.fuse_odometry or args.odometry:
        return
    for bag in (str(split_topic(log)[0]) for log in (args.log, *args.more_logs) if is_bag(log)):
        with suppress(NoSuchTopic):
            yield bag, read_wheels(bag, settings, guessed=True)
            say(f"using the wheels in {bag}")
            if not args.imu:
                with suppress(NoSuchTopic):
                    yield bag, read_gyro(bag, settings)
                    say(f"using the gyro in {bag}")
            return
    say("warning: fuse_odometry is set, but the log holds no wheels; give --odometry")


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
