"""What a command shows on stderr while it works. Bars appear only on a terminal."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

T = TypeVar("T")

DELAY_S = 0.5  # work that is done sooner shows no bar
_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"


def say(text: str) -> None:
    """Prints a line on stderr, in the place of any bar, which draws itself again."""
    with suppress(OSError):  # a closed terminal must not cost the file that is being written
        print(("\r\x1b[K" if sys.stderr.isatty() else "") + text, file=sys.stderr)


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
