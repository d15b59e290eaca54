"""Matches the ids in a log to those of the anchor file, where the two spell them differently."""

import re
from collections.abc import Callable, Collection

Spelling = Callable[[str], str]  # from a log's id to the anchor file's; any other id stays
_Key = Callable[[str], str]


def spelling_of(heard: Collection[str], known: Collection[str], prefixed: bool = True) -> Spelling:
    """The one way of spelling that matches the most ids. Mixing ways would match them by chance.

    With `prefixed`, the log's ids may have a prefix that the anchor file's lack.
    """
    if not known or any(name in known for name in heard):
        return str
    ways: list[tuple[_Key, _Key]] = [
        (folded, folded),  # 6A11 for 0x6a11, and 4 for 0004
        (folded, _from_hex),  # 27153 for 0x6a11
        (_from_hex, folded),
        (folded, _less_prefix(known)),  # 1 for A1
    ]
    ways += [(_less_prefix(heard), folded)] * prefixed
    spellings = [str, *(_by_keys(theirs, ours, known) for theirs, ours in ways)]
    return max(spellings, key=lambda spell: _matches(spell, heard, known))


def folded(name: str) -> str:
    """Less its case and padding, and the `.0` that pandas gives to whole numbers."""
    return name.lower().removesuffix(".0").removeprefix("0x").lstrip("0") or "0" * bool(name)


def _matches(spell: Spelling, heard: Collection[str], known: Collection[str]) -> int:
    """One match alone may be chance."""
    count = sum(name in known for name in set(map(spell, heard)))
    return count if count > 1 else 0


def _from_hex(name: str) -> str:
    return str(int(name, 16)) if re.fullmatch(r"(0[xX])?[0-9a-fA-F]{1,16}", name) else ""


def _less_prefix(names: Collection[str]) -> _Key:
    prefixes = {re.split(r"\d", name)[0] for name in names}
    prefix = prefixes.pop() if len(prefixes) == 1 else ""
    return lambda name: folded(name[len(prefix) :]) if name.startswith(prefix) else ""


def _by_keys(theirs: _Key, ours: _Key, known: Collection[str]) -> Spelling:
    table: dict[str, str] = {}
    for name in known:
        table[ours(name)] = "" if ours(name) in table else name  # 7 and 007 stay apart
    table[""] = ""
    return lambda name: name if name in known else table.get(theirs(name)) or name
