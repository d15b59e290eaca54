"""A robot's wheels, `time,vx,vy,wz`, and its gyro, `time,gz`: as text, or as a bag's topic."""

from collections.abc import Iterator, Sequence
from itertools import chain, starmap

from cftwlas.errors import InputError
from cftwlas.files.bags.location import is_bag
from cftwlas.files.columns import SPEEDS, TURN_RATES
from cftwlas.files.header import Column, find_header
from cftwlas.files.logs import TIME
from cftwlas.files.table import Row, Table
from cftwlas.files.text import PathLike, Text
from cftwlas.files.units import time_unit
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
    header = find_header(text, columns)
    for name, place in header.places.items():
        units = SPEEDS if name in ("vx", "vy") else TURN_RATES
        if name != "time" and place.unit and place.unit not in units:
            raise InputError(
                f"{text.path}, line {header.line}: the unit of '{header.title(name)}' is not "
                f"known; use one of {', '.join(units)}"
            )
    if not header.places["time"].unit:
        times = [("", time) for (time,) in header.sample(text, "time")]
        header = header.with_unit("time", time_unit(text.path, header.title("time"), times))
    return chain.from_iterable(Table(text, header=header, skip_damaged=True).batches())
