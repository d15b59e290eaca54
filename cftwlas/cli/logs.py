"""A command's logs, read with a bar: as their entries, or through the localizer."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from cftwlas.cli.progress import bar, say
from cftwlas.cli.robot import with_sensors
from cftwlas.errors import InputError, listed
from cftwlas.files.antennas import listed_antennas
from cftwlas.files.clues import Clues
from cftwlas.files.heights import listed_heights
from cftwlas.files.merging import merged
from cftwlas.localizer import Localizer
from cftwlas.records import (
    MAX_ANSWERS,
    MAX_ID_LENGTH,
    MAX_TAGS,
    Anchor,
    Difference,
    Entry,
    Message,
    Reception,
)
from cftwlas.results import Fix, Notice
from cftwlas.settings import Settings
from cftwlas.sources import open_log


def reading_all(
    args: argparse.Namespace, settings: Settings, anchors: Sequence[Anchor], label: str
) -> Iterator[Entry]:
    """A command's logs merged by time, with a bar. A file that is no log is refused at once."""
    shown: list[Callable[[float], None]] = []
    clues = Clues.of(anchors, args.columns, settings)
    first = open_log(args.log, clues, lambda share: shown[0](share) if shown else None)
    entries = merged([first, *(open_log(path, clues) for path in args.more_logs)])

    def with_bar() -> Iterator[Iterator[Entry]]:
        with bar(label) as done:
            shown.append(done)
            yield entries

    return chain.from_iterable(with_bar())  # which costs nothing for a message


def reading(
    args: argparse.Namespace, settings: Settings, anchors: Sequence[Anchor] = ()
) -> Iterator[Message]:
    """As `reading_all`, for work that needs ranges or two-way exchanges."""
    left_out = 0
    for entry in reading_all(args, settings, anchors, "reading"):
        if isinstance(entry, (Reception, Difference)):
            left_out += 1
        else:
            yield entry
    if left_out:
        say(
            f"warning: {left_out:,} receptions or range differences are left out: "
            "this needs ranges or two-way exchanges"
        )


def say_notice(notice: Notice) -> None:
    """The `notify` of a Localizer."""
    say(f"{'warning' if notice.warning else 'note'}: {notice.text}")


def localize(
    args: argparse.Namespace,
    anchors: Sequence[Anchor],
    settings: Settings,
    smooth: bool = False,
    notify: Callable[[Notice], None] = say_notice,
) -> tuple[Localizer, Iterator[Fix]]:
    """A localizer and its fixes for a log, with a bar, its notices said, and the limits kept."""
    messages = with_sensors(args, settings, reading_all(args, settings, anchors, "solving"))
    antennas = listed_antennas(settings)
    localizer = Localizer(anchors, settings, notify, antennas, listed_heights(settings))
    unheard = dict(antennas)

    def fixes() -> Iterator[Fix]:
        for fix in localizer.smooth(messages) if smooth else localizer.run(messages):
            if localizer.counts.over_limit:
                break
            unheard.pop(fix.tag, None)
            yield fix
        if localizer.counts.over_limit:
            raise past_limit(args.log)
        if unheard:
            say(f"warning: the log has no tag {listed(list(unheard))} of {settings.antennas}")

    return localizer, fixes()


def past_limit(log: str) -> InputError:
    return InputError(
        f"{log}: it passes a limit: {MAX_ANSWERS} answers in a cycle, {MAX_TAGS} tags at "
        f"once (choose some with --tags), or ids of {MAX_ID_LENGTH} characters"
    )
