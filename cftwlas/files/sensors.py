"""A robot's wheels, `time,vx,vy,wz`, and its gyro, `time,gz`: as text, or as a bag's topic."""

from collections.abc import Iterator, Sequence
from itertools import starmap

from cftwlas.errors import InputError
from cftwlas.files.bags.location import is_bag
from cftwlas.files.columns import SPEEDS, TURN_RATES
from cftwlas.files.header import Column
from cftwlas.files.logs import TIME
from cftwlas.files.table import Row, Table
from cftwlas.files.text import PathLike, Text
from cftwlas.records import Gyro, Wheels

# Both are in the order of their record's fields.
WHEEL_COLUMNS = (
    TIME,
    Column("vx", "number", aliases=("linear_x", "twist_twist_linear_x", "v", "speed")),
    Column("vy", "number", False, 0.0, aliases=("linear_y", "twist_twist_linear_y")),
    Column("wz", "number", aliases=("angular_z", "twist_twist_angular_z", "omega", "yaw_rate")),
)
GYRO_COLUMNS = (
    TIME,
    Column("gz", "number", aliases=("gyro_z", "angular_velocity_z", "wz", "yaw_rate")),
)


def read_wheels(path: PathLike) -> Iterator[Wheels]:
    """Read as they are asked for. A file of another kind raises InputError at once."""
    if is_bag(path):
        from cftwlas.files.bags.reading import read_twists

        return read_twists(path)
    return starmap(Wheels, _rows(Text(path), WHEEL_COLUMNS))


def read_gyro(path: PathLike) -> Iterator[Gyro]:
    """Likewise."""
    if is_bag(path):
        from cftwlas.files.bags.reading import read_turn_rates

        return read_turn_rates(path)
    return starmap(Gyro, _rows(Text(path), GYRO_COLUMNS))


def _rows(text: Text, columns: Sequence[Column]) -> Iterator[Row]:
    table = Table(text, columns)
    for name, unit in table.units.items():
        units = SPEEDS if name in ("vx", "vy") else TURN_RATES
        if name != "time" and unit and unit not in units:
            raise InputError(
                f"{text.path}, line {table.header.line}: the unit of '{table.title(name)}' is not "
                f"known; use one of {', '.join(units)}"
            )
    return table.rows()
