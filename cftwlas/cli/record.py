"""`cftwlas record`: a radio, or a saved capture of one, to a log."""

import argparse
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from itertools import chain
from pathlib import Path

from cftwlas.cli.options import add_settings, settings_from
from cftwlas.cli.progress import say
from cftwlas.errors import InputError
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import LogWriter
from cftwlas.files.output import is_stream, refuse_overwriting, whole_file
from cftwlas.radios.capture import read_capture
from cftwlas.radios.diagnosis import explain_bytes, is_port
from cftwlas.radios.formats import FORMATS, OPTIONS
from cftwlas.radios.health import Herald, Level
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.timeline import Timeline
from cftwlas.records import Answer, Exchange
from cftwlas.settings import Settings, Spec, coerce

NOTHING_RECORDED = 1
HEALTH_INTERVAL_S = 0.5

_DURATION = Spec("float", "Stop after this long; without it, at Ctrl-C.", "s", (1e-3, math.inf))
_RATE = Spec("float", "Cycles a second in a capture, which holds no times.", "Hz", (1e-3, 1e4))


class _NothingRecordedError(Exception):
    """Leaves the block that writes the log, so that a file of that name is left as it was."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("port", metavar="PORT", help="A serial port, or a file of its bytes.")
    parser.add_argument("--format", required=True, choices=FORMATS, help=OPTIONS["format"].help)
    parser.add_argument(
        "--out", metavar="FILE", required=True,
        help="The log. Anchors that the radio reports go beside it, as NAME_anchors.csv.",
    )  # fmt: skip
    parser.add_argument("--baud", metavar="N", default=0, help=OPTIONS["baud"].help)
    # Not `tag_id`: that is a setting of the localizer, which --config may hold.
    parser.add_argument(
        "--tag-id", dest="tag", metavar="ID", default="", help=OPTIONS["tag_id"].help
    )
    parser.add_argument("--duration", metavar="S", default=math.inf, help=_DURATION.help)
    parser.add_argument("--rate", metavar="HZ", help=_RATE.help)
    add_settings(parser, ("cycle_timeout", "tick_period"))


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, need_anchors=False)
    tag_id = coerce("--tag-id", OPTIONS["tag_id"], args.tag) or settings.tag_id
    receiver = Receiver(FORMATS[args.format], tag_id, settings.cycle_timeout, patient=True)
    args.baud = coerce("--baud", OPTIONS["baud"], args.baud) or receiver.format.baud
    refuse_overwriting(args.out, args.port)
    live = is_port(args.port) or not os.path.exists(args.port)
    stopping = _stop_on_signals() if live else nullcontext(lambda: False)
    try:
        with stopping as stopped, whole_file(args.out) as stream:
            cycles = _listen(args, receiver, stopped) if live else _read(args, receiver, settings)
            writer = LogWriter(stream)
            for cycle in _of_one_kind(cycles):
                writer.write(cycle)
                if live:
                    stream.flush()  # for whoever reads it through a pipe
            if not writer.rows:
                raise _NothingRecordedError
    except _NothingRecordedError:
        cause = _why_nothing(receiver, args.baud if live else None)
        say(f"nothing was recorded, and {args.out} was not written: {cause}")
        return NOTHING_RECORDED
    _write_reported_anchors(receiver, args.out)
    counts = receiver.counts
    say(
        f"wrote {writer.rows:,} answers in {receiver.cycles:,} cycles to {args.out}; skipped "
        f"{counts.damaged_frames:,} damaged frames, and {counts.skipped_bytes:,} of "
        f"{counts.received_bytes:,} bytes"
    )
    if receiver.dropped_rows:
        say(f"note: left out {receiver.dropped_rows:,} rows that came twice or too late")
    return 0


def _listen(
    args: argparse.Namespace, receiver: Receiver, stopped: Callable[[], bool]
) -> Iterator[list[Answer]]:
    from cftwlas.radios.connection import Connection

    end_s = time.monotonic() + coerce("--duration", _DURATION, args.duration)
    if args.rate is not None:
        raise InputError("--rate is for a saved capture; a port's cycles are timed as they come")
    with closing(Connection(args.port, args.baud, receiver)) as connection:
        if not connection.open():
            raise InputError(connection.health().text)
        say(f"recording to {args.out}; Ctrl-C ends it")
        herald, look_at_s = Herald(), 0.0
        while not stopped() and (now_s := time.monotonic()) < end_s:
            yield from connection.poll()
            if now_s >= look_at_s:
                health, look_at_s = connection.health(), now_s + HEALTH_INTERVAL_S
                if herald.is_news(health, now_s):
                    say(health.text if health.level is Level.OK else f"warning: {health.text}")
        yield from connection.close()


def _read(
    args: argparse.Namespace, receiver: Receiver, settings: Settings
) -> Iterator[list[Answer]]:
    form = receiver.format
    rate_hz = form.rate_hz if args.rate is None else coerce("--rate", _RATE, args.rate)
    if args.duration != math.inf:
        raise InputError("--duration is for a port; a capture is read to its end")
    timeline = Timeline(rate_hz, args.rate is not None, settings.tick_period, form.counts_cycles)
    with open(args.port, "rb") as file:
        yield from read_capture(file, receiver, timeline)
    if receiver.unread.strip() and not receiver.counts.frames:
        raise InputError(f"{args.port}: {explain_bytes(receiver.unread, form, None)}")
    if timeline.rests_on_rate:
        advice = f"a capture holds no times; give --rate unless its cycles came at {rate_hz:g} Hz"
        if timeline.has_stamps:
            say(f"warning: {advice}. With stamps this short, a wrong rate makes wrong ranges")
        else:
            say(f"note: {advice}")


def _of_one_kind(cycles: Iterator[list[Answer]]) -> Iterator[list[Answer]]:
    """A log holds exchanges or ranges. A stray row of the other kind must not end a recording."""
    first = next(cycles, None)
    if first is None:
        return
    kind, others = type(first[0]), 0
    for cycle in chain([first], cycles):
        kept = [answer for answer in cycle if type(answer) is kind]
        others += len(cycle) - len(kept)
        yield kept
    if others:
        held = "time stamps" if kind is Exchange else "ranges"
        say(f"warning: left out {others:,} rows, since the log began with {held} and they did not")


def _why_nothing(receiver: Receiver, baud: int | None) -> str:
    if receiver.counts.frames:
        return "no anchor answered"
    if receiver.unread.strip():
        return explain_bytes(receiver.unread, receiver.format, baud)
    return f"no data came; {receiver.format.when_silent}"


def _write_reported_anchors(receiver: Receiver, out: str) -> None:
    anchors = receiver.anchors
    if not anchors or out == "-" or is_stream(out):
        return
    if len(anchors) > 1 and len({anchor[1:] for anchor in anchors}) == 1:
        say("note: the radio has all its anchors at one place, so no anchor file was written")
        return
    path = Path(out).with_name(f"{Path(out).stem}_anchors.csv")
    write_anchors(path, anchors)
    say(f"wrote the {len(anchors)} anchors that the radio reports to {path}")


@contextmanager
def _stop_on_signals() -> Iterator[Callable[[], bool]]:
    """Makes Ctrl-C, a kill and a closed terminal end the recording between two cycles."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    # Under nohup, a closed terminal is meant to change nothing.
    heeded = [n for n in numbers if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
    previous = {n: signal.signal(n, lambda number, _: received.append(number)) for n in heeded}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
