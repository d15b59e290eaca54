"""`cftwlas record`: a radio, or a saved capture of one, to a log."""

import argparse
import math
import time
from collections.abc import Generator
from contextlib import closing
from typing import TYPE_CHECKING

from cftwlas.cli.options import add_settings, settings_from
from cftwlas.cli.progress import say
from cftwlas.cli.radio import add_radio, radio_options
from cftwlas.cli.signals import handling
from cftwlas.errors import InputError
from cftwlas.files.output import refuse_overwriting
from cftwlas.files.recording import Recording
from cftwlas.radios.capture import Capture
from cftwlas.radios.health import Herald, Level, why_nothing
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Answer
from cftwlas.settings import Settings, Spec, coerce
from cftwlas.sources import OPTIONS, chosen_format, is_live, live_source

if TYPE_CHECKING:
    from cftwlas.radios.connection import Connection
    from cftwlas.radios.network import Listener

Cycles = Generator[list[Answer], None, None]

NOTHING_RECORDED = 1
HEALTH_INTERVAL_S = 0.5

_DURATION = Spec("float", "Stop after this long; without it, at Ctrl-C.", "s", (1e-3, math.inf))
_RATE = Spec(
    "float",
    "Cycles a second in a capture whose frames hold no times: by default 10, but 5 for a DWM3001 "
    "and 1 for makerfabs-links. With 32-bit time stamps it must give the period to 30 ms.",
    "Hz",
    (1e-3, 1e4),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "port", metavar="PORT",
        help="A serial port, udp://ADDRESS:PORT or tcp://ADDRESS:PORT, or a saved capture.",
    )  # fmt: skip
    parser.add_argument(
        "--out", metavar="FILE", required=True,
        help="A new log. Anchors that the radio reports go beside it, as NAME_anchors.csv.",
    )  # fmt: skip
    add_radio(parser)
    parser.add_argument("--duration", metavar="S", default=math.inf, help=_DURATION.help)
    parser.add_argument("--rate", metavar="HZ", help=_RATE.help)
    # Not the setting `tag_id`, since this may be the robot's second tag.
    parser.add_argument(
        "--tag-id", dest="tag", metavar="ID", default="", help=OPTIONS["tag_id"].help
    )
    add_settings(parser, ("anchors", "cycle_timeout", "tick_period"))


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, need_anchors=False)
    refuse_overwriting(args.out, args.port, settings.anchors)
    options = radio_options(args.port, args, settings)
    options["tag_id"] = coerce("--tag-id", OPTIONS["tag_id"], args.tag) or settings.tag_id
    source: Connection | Listener | Capture
    if is_live(args.port):
        source = live_source(options, patient=True)
        cycles = _listen(args, source)
    else:
        source = _capture(args, options["tag_id"], settings)
        cycles = _read(source)
    with closing(Recording(args.out)) as log, closing(cycles):
        for cycle in cycles:
            log.write(cycle)
            if len({anchor[1:] for anchor in source.receiver.anchors}) > 1:
                log.write_anchors(source.receiver.anchors)
    if not log.rows:
        cause = why_nothing(source.receiver, source.baud)
        say(f"nothing was recorded, and {args.out} was not written: {cause}")
        return NOTHING_RECORDED
    if log.anchors_path:
        say(f"wrote the anchors that the radio reports to {log.anchors_path}")
    elif len({anchor[1:] for anchor in source.receiver.anchors}) == 1:
        say("note: the radio has all its anchors at one place, so no anchor file was written")
    tally = source.tally()
    say(
        f"wrote {log.rows:,} answers in {tally['cycles']:,} cycles to {args.out}; skipped "
        f"{tally['damaged_frames']:,} damaged frames, and {tally['skipped_bytes']:,} of "
        f"{tally['received_bytes']:,} bytes"
    )
    for number, what in (
        (log.other_rows, "rows, since a log holds time stamps or ranges, and not both"),
        (tally["dropped_rows"], "rows that came twice or too late"),
    ):
        if number:
            say(f"warning: left out {number:,} {what}")
    return 0


def _listen(args: argparse.Namespace, source: "Connection | Listener") -> Cycles:
    end_s = time.monotonic() + coerce("--duration", _DURATION, args.duration)
    if args.rate is not None:
        raise InputError("--rate is for a saved capture; a port's cycles are timed as they come")
    signals: list[int] = []  # any of which ends the recording between two cycles
    with closing(source), handling(signals.append, "SIGINT", "SIGTERM", "SIGHUP"):
        if not source.open():
            raise InputError(source.health().text)
        say(f"recording to {args.out}; Ctrl-C ends it")
        herald, look_at_s = Herald(), 0.0
        while not signals and (now_s := time.monotonic()) < end_s:
            yield from source.poll()
            if now_s >= look_at_s:
                health, look_at_s = source.health(), now_s + HEALTH_INTERVAL_S
                if herald.is_news(health, now_s):
                    say(health.text if health.level is Level.OK else f"warning: {health.text}")
        yield from source.close()


def _capture(args: argparse.Namespace, tag_id: str, settings: Settings) -> Capture:
    rate_hz = None if args.rate is None else coerce("--rate", _RATE, args.rate)
    if args.duration != math.inf:
        raise InputError("--duration is for a port; a capture is read to its end")
    form = chosen_format(args.format, args.pattern)
    receiver = Receiver(form, tag_id, settings.cycle_timeout, patient=True)
    return Capture(args.port, receiver, rate_hz, settings.tick_period)


def _read(capture: Capture) -> Cycles:
    yield from capture.cycles()
    if capture.receiver.format is not capture.receiver.asked_format:
        say(f"note: the capture's format is {capture.receiver.format.name}")
    if doubt := capture.doubt("give --rate"):
        say(f"{'warning' if capture.has_stamps else 'note'}: {doubt}")
