"""Parses the command line, runs a subcommand, and turns its end into an exit code."""

import argparse
import importlib
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from cftwlas import __version__
from cftwlas.cli import BAD_INPUT, SIGNALLED
from cftwlas.cli.arguments import COMMANDS, INPUTS, Parser
from cftwlas.cli.progress import say
from cftwlas.cli.signals import handling
from cftwlas.errors import InputError


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """The parser, with the arguments of `command`."""
    parser = Parser(
        prog="cftwlas",
        description="UWB localization and clock synchronization from two-way times of arrival.",
        epilog="'cftwlas COMMAND --help' lists a command's options. Exit codes: 0 on success, "
        "1 when there is no position or no map to give, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"cftwlas {__version__}")
    parser.set_defaults(**dict.fromkeys(INPUTS), more_logs=[], out=None, takes_wheels=False)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_arguments, summary) in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        if name == command:
            add_arguments(subparser)
            subparser.set_defaults(run=partial(_run, name))
    return parser


def _run(command: str, args: argparse.Namespace) -> int:
    """A command's module is imported only now, so that help comes at once."""
    return int(importlib.import_module(f"cftwlas.cli.{command}").run(args))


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
