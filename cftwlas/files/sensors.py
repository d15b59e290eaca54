"""A robot's wheels, `time,x,y,yaw` or `time,vx,vy,wz`, and its gyro, `time,gz`: text or a bag."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.bags.location import is_bag
from cftwlas.files.columns import SPEEDS, TURN_RATES
from cftwlas.files.header import Column
from cftwlas.files.logs import TIME
from cftwlas.files.table import Row, Table
from cftwlas.files.text import PathLike, Text
from cftwlas.records import Gyro, Wheels
from cftwlas.robot.frames import Planar
from cftwlas.robot.odometry import Odometer, Odometry, Reading
from cftwlas.settings import Settings

_TWIST = (
    Column("vx", "number", aliases=("linear_x", "twist_twist_linear_x", "v", "speed")),
    Column("vy", "number", False, 0.0, aliases=("linear_y", "twist_twist_linear_y")),
    Column("wz", "number", aliases=("angular_z", "twist_twist_angular_z", "omega", "yaw_rate")),
)
_POSE = (
    Column("x", "length", aliases=("position_x", "pose_pose_position_x")),
    Column("y", "length", aliases=("position_y", "pose_pose_position_y")),
    Column("yaw", "number", aliases=("theta",)),
)
_GYRO = (TIME, Column("gz", "number", aliases=("gyro_z", "angular_velocity_z", "wz", "yaw_rate")))
_UNITS = {"vx": SPEEDS, "vy": SPEEDS, "wz": TURN_RATES, "gz": TURN_RATES}


def read_wheels(
    path: PathLike, settings: Settings | None = None, guessed: bool = False
) -> Iterator[Wheels]:
    """Read as they are asked for. A file of another kind raises InputError at once.

    The settings name a bag's frames. `guessed` is for a bag that may hold no wheels.
    """
    settings = settings or Settings()
    sensed = Odometer(settings).run(_wheel_readings(path, settings, guessed))
    return (one for one in sensed if isinstance(one, Wheels))


def read_start(path: PathLike, settings: Settings, guessed: bool = False) -> Planar:
    """Where the odometry has the robot at the first of those readings."""
    odometer = Odometer(settings)
    next(odometer.run(_wheel_readings(path, settings, guessed)), None)
    return odometer.place.pose if odometer.place else Planar()


def _wheel_readings(path: PathLike, settings: Settings, guessed: bool) -> Iterator[Reading]:
    if is_bag(path):
        from cftwlas.files.bags.robot import wheel_messages

        return _readings(wheel_messages(path, settings, guessed))
    layouts = (TIME, *_TWIST, *_optional(_POSE)), (TIME, *_optional(_TWIST), *_POSE)
    return (Odometry(Wheels(*row[:4]), Planar(*row[4:])) for row in _rows(Text(path), *layouts))


def read_gyro(path: PathLike, settings: Settings | None = None) -> Iterator[Gyro]:
    """Likewise. A bag's is about the base's z axis, if /tf_static says how the IMU is mounted."""
    if not is_bag(path):
        return starmap(Gyro, _rows(Text(path), _GYRO))
    from cftwlas.files.bags.robot import imu_messages

    sensed = Odometer(settings or Settings()).run(_readings(imu_messages(path)))
    return (one for one in sensed if isinstance(one, Gyro))


def _readings(messages: Iterable[Any]) -> Iterator[Reading]:
    return (reading for message in messages for reading in message.readings())


def _optional(columns: Sequence[Column]) -> Iterator[Column]:
    return (replace(column, required=False, default=math.nan) for column in columns)


def _rows(text: Text, *layouts: Sequence[Column]) -> Iterator[Row]:
    table = Table(text, *layouts)
    for name, unit in table.units.items():
        if unit and unit not in _UNITS.get(name, [unit]):
            raise InputError(
                f"{text.path}, line {table.header.line}: the unit of '{table.title(name)}' is not "
                f"known; use one of {', '.join(_UNITS[name])}"
            )
    return table.rows()
