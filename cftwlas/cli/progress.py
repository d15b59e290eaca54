"""What a command shows on stderr while it works. Bars appear only on a terminal."""

import argparse
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import TYPE_CHECKING, TypeVar

from cftwlas.records import Anchor, Difference, Entry, Message, Reception
from cftwlas.settings import Settings

if TYPE_CHECKING:
    from cftwlas.results import Notice

T = TypeVar("T")

DELAY_S = 0.5  # work that is done sooner shows no bar
_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"


def say(text: str) -> None:
    """Prints a line on stderr, in the place of any bar, which draws itself again."""
    with suppress(OSError):  # a closed terminal must not cost the file that is being written
        print(("\r\x1b[K" if sys.stderr.isatty() else "") + text, file=sys.stderr)


def say_notice(notice: "Notice") -> None:
    """The `notify` of a Localizer."""
    say(f"{'warning' if notice.warning else 'note'}: {notice.text}")


@contextmanager
def bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share of the work that is done, from 0 to 1."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from tqdm import tqdm

    with tqdm(total=1.0, desc=label, bar_format=_FORMAT, delay=DELAY_S, leave=False) as shown:
        yield lambda share: shown.update(min(share, 1.0) - shown.n)


def counted(items: Collection[T], label: str) -> Iterator[T]:
    """`items`, with a bar."""
    with bar(label) as done:
        for index, item in enumerate(items, 1):
            yield item
            done(index / len(items))


def reading_all(
    args: argparse.Namespace,
    settings: Settings,
    anchors: Sequence[Anchor] = (),
    label: str = "reading",
) -> Iterator[Entry]:
    """A command's logs merged by time, with a bar. A file that is no log is refused at once."""
    from cftwlas.files.clues import Clues
    from cftwlas.files.merging import merged
    from cftwlas.sources import open_log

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
    args: argparse.Namespace,
    settings: Settings,
    anchors: Sequence[Anchor] = (),
    label: str = "reading",
) -> Iterator[Message]:
    """As `reading_all`, for work that needs ranges or two-way exchanges."""

    def two_way(entries: Iterator[Entry]) -> Iterator[Message]:
        left_out = 0
        for entry in entries:
            if isinstance(entry, (Reception, Difference)):
                left_out += 1
            else:
                yield entry
        if left_out:
            say(
                f"warning: {left_out:,} receptions or range differences are left out: "
                "this needs ranges or two-way exchanges"
            )

    return two_way(reading_all(args, settings, anchors, label))
