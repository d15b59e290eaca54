"""`cftwlas view`: the live page, for a radio or for a log."""

import argparse
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress

from cftwlas.cli.logs import reading_all, say_notice
from cftwlas.cli.options import radio_options, settings_from
from cftwlas.cli.progress import say
from cftwlas.cli.robot import with_sensors
from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.antennas import listed_antennas
from cftwlas.files.heights import listed_heights
from cftwlas.localizer import Localizer
from cftwlas.radios.diagnosis import is_port
from cftwlas.radios.health import Level
from cftwlas.settings import Settings
from cftwlas.sources import LiveSource, is_address, live_source
from cftwlas.view.feeds import Timed, Unmapped, by_stamps, fill
from cftwlas.view.floor import read_floor
from cftwlas.view.scene import places_of
from cftwlas.view.server import Server
from cftwlas.view.tape import Tape

_UNMAPPED = (
    "there is no anchor file, so only ranges are shown. To map the anchors, record a drive with "
    "`cftwlas record`, run `cftwlas map LOG --out site`, and add `--anchors site/anchors.csv` here"
)


def run(args: argparse.Namespace) -> int:

    settings = settings_from(args, need_anchors=False)
    anchors = read_anchors(settings.anchors) if settings.anchors else []
    fleet = listed_antennas(settings), listed_heights(settings)
    localizer = Localizer(anchors, settings, say_notice, *fleet) if anchors else None
    radio = _radio(args, settings) if is_address(args.log) or _is_device(args.log) else None

    def trouble() -> list[str]:
        return [health.text] if radio and (health := radio.health()).level > Level.OK else []

    with ExitStack() as stack, suppress(KeyboardInterrupt):
        tape = stack.enter_context(closing(Tape(live=radio is not None)))
        floor = read_floor(args.map) if args.map else None
        server = Server(args.listen, tape, args.log if radio else os.path.basename(args.log), floor)
        stack.enter_context(server.running())
        if radio:
            records = _listen(stack.enter_context(closing(radio)))
        else:
            log = reading_all(args, settings, anchors, "solving")
            records = by_stamps(with_sensors(args, settings, log))
        print(f"The page is at {server.url} until Ctrl-C.", flush=True)
        if server.warning:
            say(f"warning: {server.warning}")
        source = localizer or Unmapped(settings, _UNMAPPED)
        fill(tape, records, source, places_of(anchors, settings), trouble)
        while True:
            time.sleep(60)
    return 0


def _is_device(path: str) -> bool:
    """One that is not plugged in yet is waited for."""
    return is_port(path) or (path.startswith("/dev/") and not os.path.exists(path))


def _radio(args: argparse.Namespace, settings: Settings) -> LiveSource:
    if args.more_logs or args.odometry or args.imu:
        raise InputError(f"{args.log} is a radio, which is shown alone: leave the files out")
    return live_source(radio_options(args.log, args, settings))


def _listen(radio: LiveSource) -> Iterator[Timed]:
    start_ns = time.monotonic_ns()
    while True:
        for cycle in radio.poll() or [[]]:
            yield time.monotonic_ns() - start_ns, cycle, False
