"""HTML from nested calls. Plain text is always escaped, so an id can never become markup."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import TypeAlias


class Html(str):
    """Text that is markup already."""


Child: TypeAlias = "str | Iterable[Child] | None"

_VOID = ("meta", "link")


def element(name: str, /, *children: Child, **attributes: object) -> Html:
    """`class_="a"` gives class="a", `aria_label` gives aria-label, and None is left out."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{pairs}>" + ("" if name in _VOID else f"{_joined(children)}</{name}>"))


def _joined(child: Child) -> str:
    if isinstance(child, str):
        return child if isinstance(child, Html) else _escaped(child)
    return "".join(map(_joined, child or ()))


def _escaped(text: str) -> str:
    # A control character would vanish, or turn the writing direction of what follows it.
    return escape(text if text.isprintable() else "".join(map(_printable, text)))


def _printable(character: str) -> str:
    return character if character.isprintable() or character.isspace() else "\ufffd"


def prose(text: str) -> list[str]:
    """Text in which `cftwlas …` is set as a command. Other backticks may be part of an id."""
    before, start, rest = text.partition("`cftwlas ")
    command, end, after = rest.partition("`")
    if not (start and end):
        return [text]
    return [before, element("code", "cftwlas " + command), *prose(after)]


def table(label: str, header: Sequence[str], rows: Iterable[Sequence[Child]]) -> Html:
    """A table that scrolls by itself on a narrow screen; a row's first cell names it."""
    head = element("thead", element("tr", (element("th", name, scope="col") for name in header)))
    body = (
        element("tr", element("th", first, scope="row"), (element("td", cell) for cell in rest))
        for first, *rest in rows
    )
    return element(
        "div", element("table", head, element("tbody", body)),
        class_="scroll", role="region", aria_label=label, tabindex=0,
    )  # fmt: skip


def capital(text: str) -> str:
    """A sentence that starts with a setting's name keeps its spelling."""
    return text if "_" in text.partition(" ")[0] else text[:1].upper() + text[1:]


def metres(value: float, signed: bool = False) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{round(value, 2) + 0.0:{'+' if signed else ''}.2f}\u00a0m".replace("-", "−")


def percent(share: float) -> str:
    """Never 100 % for less than all, nor 0 % for more than none."""
    if not math.isfinite(share):
        return "–"
    shown = share if share in (0, 1) else min(max(share, 0.001), 0.999)
    return f"{100 * shown:.1f}".removesuffix(".0") + "\u00a0%"


def duration(seconds: float) -> str:
    for unit, size, least in (("h", 3600, 7200), ("min", 60, 300)):
        if seconds >= least:
            return f"{seconds / size:.1f}\u00a0{unit}"
    return f"{seconds:.{1 if seconds < 10 else 0}f}\u00a0s"
