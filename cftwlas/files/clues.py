"""What is known of a log beforehand: the anchors, the settings, and what --columns says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cftwlas.errors import InputError
from cftwlas.files.cells import METRES_PER, PLACES_OF, shown
from cftwlas.records import Anchor
from cftwlas.settings import Settings


class Given(NamedTuple):
    """One entry of --columns: the name in the file, and its unit."""

    name: str
    unit: str = ""


@dataclass(frozen=True)
class Clues:
    anchors: Mapping[str, Anchor] = field(default_factory=dict)
    columns: Mapping[str, Given] = field(default_factory=dict)  # by our name for the column
    settings: Settings = field(default_factory=Settings)

    @classmethod
    def of(
        cls, anchors: Sequence[Anchor] = (), columns: str = "", settings: Settings | None = None
    ) -> "Clues":
        return cls({a.id: a for a in anchors}, _parse(columns), settings or Settings())

    @property
    def tag(self) -> str:
        """That of ranges that name none, as in the localizer."""
        return next(filter(None, (self.settings.tag_id, *self.settings.tags)), "0")


def _parse(columns: str) -> dict[str, Given]:
    """`time=stamp,range=d[mm]`. A name may hold commas, as in `Range, m`."""
    result = {}
    for entry in re.split(r",(?=\s*\w+\s*=)", columns) if columns.strip() else ():
        role, _, name = (part.strip() for part in entry.partition("="))
        if not name or role in result:
            raise InputError(
                f"--columns: cannot use {shown(entry)}; name each column once, "
                "as in time=stamp,range=d[mm]"
            )
        units = PLACES_OF if role == "time" else METRES_PER
        bare, bracket, unit = name.removesuffix("]").rpartition("[")
        if bracket and name.endswith("]") and unit.isalpha():
            if unit.lower() not in units:
                known = "s, ms, us or ns" if role == "time" else "m, cm, mm, km, ft or in"
                raise InputError(f"--columns: the unit of {shown(entry)} is not known; use {known}")
            result[role] = Given(bare.strip() or role, unit.lower())
        else:
            result[role] = Given(name)
    return result
