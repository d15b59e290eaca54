"""`cftwlas record`: a radio, or a saved capture of one, to a log."""

import argparse
import math
import signal
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from cftwlas.cli.options import add_settings, settings_from
from cftwlas.cli.progress import say
from cftwlas.errors import InputError
from cftwlas.files.output import refuse_overwriting
from cftwlas.files.recording import Recording
from cftwlas.radios.capture import Capture
from cftwlas.radios.health import Herald, Level, why_nothing
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Answer
from cftwlas.settings import Settings, Spec, coerce
from cftwlas.sources import DEFAULTS, OPTIONS, chosen_format, is_live, live_source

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
    formats = OPTIONS["format"].choices
    parser.add_argument(
        "--format", metavar="NAME", choices=formats, default=DEFAULTS["format"],
        help=f"{OPTIONS['format'].help} One of: {', '.join(formats)} (the default).",
    )  # fmt: skip
    for name, metavar in (("pattern", "REGEX"), ("baud", "N"), ("send", "TEXT")):
        spec = OPTIONS[name]
        parser.add_argument(f"--{name}", metavar=metavar, default=DEFAULTS[name], help=spec.help)
    # Not `tag_id`: that is a setting of the localizer, which --config may hold.
    parser.add_argument(
        "--tag-id", dest="tag", metavar="ID", default="", help=OPTIONS["tag_id"].help
    )
    parser.add_argument("--duration", metavar="S", default=math.inf, help=_DURATION.help)
    parser.add_argument("--rate", metavar="HZ", help=_RATE.help)
    add_settings(parser, ("anchors", "cycle_timeout", "tick_period"))


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, need_anchors=False)
    values: dict[str, Any] = vars(args) | {
        "baud": coerce("--baud", OPTIONS["baud"], args.baud),
        "tag_id": coerce("--tag-id", OPTIONS["tag_id"], args.tag) or settings.tag_id,
        "anchors": settings.anchors,
        "cycle_timeout": settings.cycle_timeout,
    }
    refuse_overwriting(args.out, args.port, settings.anchors)
    source: Connection | Listener | Capture
    if is_live(args.port):
        source = live_source(values, patient=True)
        cycles = _listen(args, source)
    else:
        source = _capture(args, values["tag_id"], settings)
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
    with closing(source), _stop_on_signals() as stopped:
        if not source.open():
            raise InputError(source.health().text)
        say(f"recording to {args.out}; Ctrl-C ends it")
        herald, look_at_s = Herald(), 0.0
        while not stopped() and (now_s := time.monotonic()) < end_s:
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
