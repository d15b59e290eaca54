"""Parses the command line, runs a subcommand, and turns its end into an exit code."""

import argparse
import importlib
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cftwlas import __version__
from cftwlas.cli.options import Parser
from cftwlas.cli.progress import say
from cftwlas.cli.signals import handling
from cftwlas.errors import InputError

BAD_INPUT = 2
SIGNALLED = 128  # plus the signal's number, as shells report it

# Only the module of the command that is asked for is imported, so that help comes at once.
COMMANDS = {
    "solve": "Turn a log into positions and clock offsets.",
    "simulate": "Write a simulated log, with its anchors and its truth.",
    "paper": "Reproduce the paper's table and figure.",
    "map": "Find the anchors from one drive, and write the robot's parameters.",
    "calibrate": "Find each anchor's range bias and noise from a drive.",
    "survey": "Find the anchors' positions from their ranges to each other.",
    "align": "Find site_pose and time_offset from the robot's own trajectory.",
    "coverage": "Map the best possible error over a site.",
    "report": "Write an HTML page on a log: what is wrong, and what to fix first.",
    "view": "Show a radio or a log on a live page in the browser.",
    "record": "Write a log from a radio on a serial port or on Wi-Fi, or from a capture.",
}


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """The parser, with the arguments of `command`."""
    parser = Parser(
        prog="cftwlas",
        description="UWB localization and clock synchronization from two-way times of arrival.",
        epilog="'cftwlas COMMAND --help' lists a command's options. Exit codes: 0 on success, "
        "1 when there is no position or no map to give, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"cftwlas {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        if name == command:
            module = importlib.import_module(f"cftwlas.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        # A kill or a closed terminal raises too, so that half-written drafts are removed.
        with _warnings_said(), handling(lambda n: sys.exit(SIGNALLED + n), "SIGTERM", "SIGHUP"):
            parser = build_parser(arguments[0] if arguments else None)
            if not arguments:
                parser.print_help(sys.stderr)
                return BAD_INPUT
            args = parser.parse_args(arguments)
            return int(args.run(args))
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants. Python would fail again flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        say(f"error: {error.filename or 'input or output'}: {error.strerror or error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return SIGNALLED + signal.SIGINT


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{'warning' if record.levelno > logging.INFO else 'note'}: {record.getMessage()}")


@contextmanager
def _warnings_said() -> Iterator[None]:
    logger, handler = logging.getLogger("cftwlas"), _Say(logging.INFO)
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:  # a command may read its log twice
        known = record.getMessage() in said
        said.add(record.getMessage())
        return not known

    handler.addFilter(is_new)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
