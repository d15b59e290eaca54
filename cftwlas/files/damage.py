"""Reading on past damage: what cannot be read is skipped, counted, and said once."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from cftwlas.errors import InputError
from cftwlas.files.cells import PastLimit, Refusal
from cftwlas.files.text import PathLike

Raw = TypeVar("Raw")
Result = TypeVar("Result")

HOPELESS = 1000  # damaged ones before any good one: the rest will be no better
_log = logging.getLogger(__name__)


def undamaged(
    path: PathLike,
    items: Iterable[tuple[int, Raw | ValueError]],
    convert: Callable[[Raw], Result],
    what: str = "row",
    skip_large: bool = False,
) -> Iterator[Result]:
    """Converts each item, which comes with its number, or as the error that says how it is damaged.

    A Refusal stops the reading, unless it is for a limit and `skip_large` is set.
    """
    good, damaged, first = False, 0, ""
    for number, item in items:
        try:
            if isinstance(item, ValueError):
                raise item
            result = convert(item)
        except ValueError as error:
            cause = f"{'message' if what == 'message' else 'line'} {number}: {error}"
            if isinstance(error, Refusal) and not (skip_large and isinstance(error, PastLimit)):
                raise InputError(f"{path}, {cause}") from None
            damaged, first = damaged + 1, first or cause
            if damaged == HOPELESS and not good:
                break
        else:
            good = True
            yield result
    if damaged and not good:
        raise InputError(f"{path}, {first}; no {what} could be read")
    if damaged:
        what += "s, the first" * (damaged > 1)
        _log.warning("%s: skipped %d damaged %s at %s", path, damaged, what, first)
