"""The heights file: `tag,height`, for a fleet whose tags are not all at one."""

from cftwlas.errors import InputError
from cftwlas.files.anchors import MAX_METRES
from cftwlas.files.header import Column
from cftwlas.files.parameters import resolve_path
from cftwlas.files.table import Table
from cftwlas.files.text import PathLike
from cftwlas.settings import Settings

COLUMNS = (
    Column("tag", "id", aliases=("tag_id", "id", "name")),
    Column("height", "length", aliases=("z",)),
)


def read_heights(path: PathLike) -> dict[str, float]:
    """Each tag's z in the anchors' frame, in metres."""
    heights: dict[str, float] = {}
    for line, (tag, height) in Table(path, COLUMNS).numbered():
        where = f"{path}, line {line}: tag '{tag}'"
        if not abs(height) <= MAX_METRES:
            raise InputError(f"{where} has a height of {height:g} m; correct or remove the row")
        if heights.setdefault(tag, height) != height:
            raise InputError(f"{where} is listed with two heights; remove one")
    if not heights:
        raise InputError(f"{path}: no tags under the header; it needs a row of tag,height for each")
    return heights


def listed_heights(settings: Settings) -> dict[str, float]:
    """Those of the file that `heights` names, if it names one."""
    return read_heights(resolve_path(settings.heights)) if settings.heights else {}
