"""Ground truth, or any other trajectory: `time,x,y`, optionally `z`, `tag` and an attitude;
TUM; or a bag."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cftwlas.errors import InputError
from cftwlas.files.anchors import MAX_METRES
from cftwlas.files.bags.location import is_bag
from cftwlas.files.cells import number_or_nan
from cftwlas.files.header import Column, Match, MissingColumns, best_match
from cftwlas.files.logs import TIME
from cftwlas.files.names import tag_name
from cftwlas.files.output import csv_line, time_cell, whole_file
from cftwlas.files.poses import Pose, yaw_of
from cftwlas.files.rows import Header, first_rows
from cftwlas.files.table import Table
from cftwlas.files.text import PathLike, Text
from cftwlas.records import NS_PER_S, Vector
from cftwlas.settings import Settings

# Over a longer gap, a straight line is no longer the truth about a walker or a robot.
MAX_GAP_S = 0.3
# AMCL speaks only after the robot has moved. Over a longer step than this it stood, or was lost.
LONGEST_STEP_S = 3.0
# Times in Unix seconds are rounded by a quarter of this.
_ROUNDING_S = 1e-6

COLUMNS = (
    TIME,
    Column("tag", "id", False, "", aliases=("tag_id",)),
    Column("x", "length", default=math.nan, aliases=("pos_x", "position_x")),
    Column("y", "length", default=math.nan, aliases=("pos_y", "position_y")),
    Column("z", "length", False, math.nan, aliases=("pos_z", "position_z", "height")),
    *(Column(name, "number", False, math.nan) for name in ("yaw", "qx", "qy", "qz", "qw")),
)
TUM_COLUMNS = (
    TIME,
    *(Column(name, "length", default=math.nan) for name in ("tx", "ty", "tz")),
    *(Column(name, "number", default=math.nan) for name in ("qx", "qy", "qz", "qw")),
)


@dataclass(frozen=True)
class Trajectory:
    times: NDArray[np.float64]  # (n,) s, strictly increasing
    positions: NDArray[np.float64]  # (n, 3) m; z is NaN where it is not given
    yaws: NDArray[np.float64]  # (n,) rad; NaN likewise
    max_gap_s: float = MAX_GAP_S
    arm: Vector = (0.0, 0.0, 0.0)  # to the point that `at` follows, in the body's frame

    @property
    def has_heading(self) -> bool:
        return bool(np.isfinite(self.yaws).all() and np.ptp(self.yaws) > 0)

    @property
    def usual_gap_s(self) -> float:
        """The longest step that is no gap, for a source that speaks seldom by its nature."""
        steps = np.sort(np.diff(self.times))
        steps = steps[steps <= LONGEST_STEP_S]
        if not len(steps):
            return MAX_GAP_S
        # The step that a moment typically falls in. AMCL's are short in turns, and long between.
        usual = float(steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)])
        return min(3 * usual, LONGEST_STEP_S) if usual > MAX_GAP_S / 2 else MAX_GAP_S

    def at(self, times: ArrayLike, max_gap_s: float | None = None) -> NDArray[np.float64]:
        """Positions (…, 3) at times in seconds: NaN outside the trajectory and in its gaps."""
        positions, (x, y, z) = self._between(self.positions, times, max_gap_s), self.arm
        if x or y:
            arm = complex(x, y) * np.exp(1j * self.yaw_at(times, max_gap_s))
            positions[..., :2] += np.stack((arm.real, arm.imag), axis=-1)
        positions[..., 2] += z
        return positions

    def yaw_at(self, times: ArrayLike, max_gap_s: float | None = None) -> NDArray[np.float64]:
        """Yaws, not wrapped, likewise."""
        return self._between(self._unwrapped[:, None], times, max_gap_s)[..., 0]

    @cached_property
    def _unwrapped(self) -> NDArray[np.float64]:
        yaws, known = np.full(len(self.yaws), np.nan), np.isfinite(self.yaws)
        yaws[known] = np.unwrap(self.yaws[known])
        return yaws

    def _between(
        self, values: NDArray[np.float64], times: ArrayLike, max_gap_s: float | None
    ) -> NDArray[np.float64]:
        max_gap_s = self.max_gap_s if max_gap_s is None else max_gap_s
        wanted = np.asarray(times, dtype=float)
        last = len(self.times) - 1
        before = np.clip(np.searchsorted(self.times, wanted + _ROUNDING_S) - 1, 0, last)
        after = np.minimum(before + 1, last)
        since, gap = wanted - self.times[before], self.times[after] - self.times[before]
        on_sample = np.abs(since) <= _ROUNDING_S
        between = (since > 0) & (gap > 0) & (gap <= max_gap_s + _ROUNDING_S)
        share = np.where(between, since / np.where(between, gap, 1.0), 0.0)[..., None]
        start = values[before]
        line = start + share * (values[after] - start)
        return np.where((on_sample | between)[..., None], line, np.nan)


@dataclass(frozen=True)
class Truth:
    """Trajectories by tag, or by its frame. One that names none is under "", and stands for any."""

    trajectories: dict[str, Trajectory]
    of_base: bool = False  # whether they were derived from the path of the robot's base

    def of(self, tag: str | None = None) -> Trajectory | None:
        """The trajectory of a tag; with no tag, the first one."""
        if tag is None:
            return next(iter(self.trajectories.values()))
        known = self.trajectories
        return known.get(tag) or known.get(tag_name(tag)) or known.get("")

    def names(self, tag: str) -> bool:
        """Whether the tag has a trajectory of its own."""
        return (tag != "" and tag in self.trajectories) or tag_name(tag) in self.trajectories

    def at(
        self, times: ArrayLike, tag: str | None = None, max_gap_s: float | None = None
    ) -> NDArray[np.float64]:
        trajectory = self.of(tag)
        if trajectory is None:
            return np.full((*np.shape(times), 3), np.nan)
        return trajectory.at(times, max_gap_s)


def read_truth(path: PathLike, settings: Settings | None = None, guessed: bool = False) -> Truth:
    """Rows may be in any order. Of a repeated time the last counts; a row without x or y none.

    The settings name a bag's frames. `guessed` is for a bag that may hold no path.
    """
    samples: Iterable[Pose]
    if is_bag(path):
        from cftwlas.files.bags.poses import read_poses

        samples = read_poses(path, settings or Settings(), guessed)
    else:
        samples = _read_table(Text(path))
    packed: dict[str, array[float]] = {}
    for time_ns, tag, x, y, z, yaw in samples:
        if abs(x) <= MAX_METRES and abs(y) <= MAX_METRES:
            if tag not in packed:
                packed[tag] = array("d")
            height = z if abs(z) <= MAX_METRES else math.nan
            packed[tag].extend((time_ns / NS_PER_S, x, y, height, yaw))
    if not packed:
        raise InputError(f"{path}: it holds no positions")
    if is_bag(path) and len(packed) == 1 and not next(iter(packed)).startswith("tag_"):
        packed = {"": packed.popitem()[1]}  # a frame such as base_link names no tag
    return Truth({tag: _trajectory(values) for tag, values in packed.items()})


def _read_table(text: Text) -> Iterator[Pose]:
    try:
        table = Table(text, COLUMNS, TUM_COLUMNS)
    except MissingColumns as error:
        table = Table(text, match=_tum_header(text, error))
    rows = table.rows()
    if table.columns is COLUMNS:
        return (
            (time, tag, x, y, z, yaw_of(*turn) if math.isnan(yaw) else yaw)
            for time, tag, x, y, z, yaw, *turn in rows
        )
    # A trajectory without attitudes, such as ours, has the unit quaternion throughout.
    turns = any(number_or_nan(w) != 1 for (w,) in table.sample("qw"))
    return (
        (time, "", x, y, z, yaw_of(*turn) if turns or turn[3] != 1 else math.nan)
        for time, x, y, z, *turn in rows
    )


def _tum_header(text: Text, missing: MissingColumns) -> Match:
    """A file without a header is TUM's if its rows are eight numbers that end in a quaternion."""
    names = [column.name for column in TUM_COLUMNS]
    for header in (Header(" ", names), Header(",", names)):
        rows = [list(map(number_or_nan, row)) for row in first_rows(text, header)]
        fitting = sum(len(row) == 8 and abs(math.hypot(*row[4:]) - 1) < 0.05 for row in rows)
        if 2 * fitting > len(rows):
            return best_match([header], [TUM_COLUMNS])
    raise missing


def _trajectory(values: "array[float]") -> Trajectory:
    rows = np.frombuffer(values).reshape(-1, 5)
    if not np.all(np.diff(rows[:, 0]) > 0):
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        rows = rows[np.append(np.diff(rows[:, 0]) > 0, True)]
    return Trajectory(rows[:, 0].copy(), rows[:, 1:4], rows[:, 4])


def write_truth(path: PathLike | None, samples: Iterable[Pose]) -> None:
    with whole_file(path) as stream:
        stream.write("time,x,y,z,tag,yaw\n")
        for time_ns, tag, *pose in samples:
            x, y, z, yaw = (round(float(value), 6) + 0.0 for value in pose)
            stream.write(f"{time_cell(time_ns)},{csv_line((x, y, z, tag, yaw))}")
