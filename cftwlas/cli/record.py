"""`cftwlas record`: a radio, or a saved capture of one, to a log."""

import argparse
import math
import time
from collections.abc import Generator
from contextlib import closing

from cftwlas.cli import NO_RESULT
from cftwlas.cli.arguments import DURATION, RATE
from cftwlas.cli.options import radio_options, settings_from
from cftwlas.cli.progress import say
from cftwlas.cli.signals import handling
from cftwlas.errors import InputError
from cftwlas.files.recording import Recording
from cftwlas.radios.capture import Capture
from cftwlas.radios.health import Herald, Level, why_nothing
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Answer
from cftwlas.settings import Settings, coerce
from cftwlas.sources import OPTIONS, LiveSource, chosen_format, is_live, live_source

Cycles = Generator[list[Answer], None, None]

HEALTH_INTERVAL_S = 0.5


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, need_anchors=False)
    options = radio_options(args.port, args, settings)
    options["tag_id"] = coerce("--tag-id", OPTIONS["tag_id"], args.tag) or settings.tag_id
    source: LiveSource | Capture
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
        return NO_RESULT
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


def _listen(args: argparse.Namespace, source: LiveSource) -> Cycles:
    end_s = time.monotonic() + coerce("--duration", DURATION, args.duration)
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
    rate_hz = None if args.rate is None else coerce("--rate", RATE, args.rate)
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
