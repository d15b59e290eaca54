"""The antennas file: `tag,x,y`, and optionally `z`: where each tag is on the robot."""

import logging
import math
from dataclasses import replace

from cftwlas.errors import InputError
from cftwlas.files import anchors
from cftwlas.files.header import Column
from cftwlas.files.parameters import resolve_path
from cftwlas.files.table import Table
from cftwlas.files.text import PathLike
from cftwlas.records import MAX_TAGS, Vector
from cftwlas.settings import Settings

COLUMNS = (
    Column("tag", "id", aliases=("tag_id", "antenna", "id", "name")),
    *anchors.COLUMNS[1:3],
    replace(anchors.COLUMNS[3], default=0.0),
)
_LONGEST_M = 1e3  # as for antenna_offset
_USUAL_M = 5.0  # few robots are larger, so a longer arm without a unit may be in cm or mm
_log = logging.getLogger(__name__)


def read_antennas(path: PathLike) -> dict[str, Vector]:
    """Each tag's place in the robot's frame, in metres and in the file's order."""
    table = Table(path, COLUMNS)
    antennas: dict[str, Vector] = {}
    for line, (tag, x, y, z) in table.numbered():
        where = f"{path}, line {line}"
        if tag in antennas:
            raise InputError(f"{where}: tag '{tag}' is listed twice; remove or rename one")
        if len(antennas) == MAX_TAGS:
            raise InputError(f"{where}: more tags than the limit of {MAX_TAGS}")
        if not all(abs(value) <= _LONGEST_M for value in (x, y, z)):
            raise InputError(f"{where}: tag '{tag}' is at {x:g}, {y:g}, {z:g} m, so on no robot")
        antennas[tag] = x, y, z
    if not antennas:
        raise InputError(f"{path}: no tags under the header; it needs a row of tag,x,y,z for each")
    if (arm := max(math.hypot(*place) for place in antennas.values())) > _USUAL_M:
        _log.warning(
            "%s: a tag is %.0f m from the robot's base; if the file is not in metres, name the "
            "columns x_cm or x_mm",
            path, arm,
        )  # fmt: skip
    return antennas


def listed_antennas(settings: Settings) -> dict[str, Vector]:
    """Those of the file that `antennas` names, if it names one."""
    return read_antennas(resolve_path(settings.antennas)) if settings.antennas else {}


def antennas_of(settings: Settings) -> dict[str, Vector]:
    """The same, or else those of the offsets. Without a `tag_id`, "" stands for the first tag."""
    return listed_antennas(settings) or settings.offsets()
