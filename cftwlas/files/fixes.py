"""Writes fixes: as CSV, as a TUM trajectory, or as a bag of the localizer's topics."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

from cftwlas.files import messages
from cftwlas.files.bags import types
from cftwlas.files.names import tag_name
from cftwlas.files.output import is_stream, text_cell, time_cell, whole_file
from cftwlas.files.text import PathLike
from cftwlas.results import Fix, Heading, Motion
from cftwlas.robot.poses import Attitude, pose_of, twist_of
from cftwlas.settings import Settings

if TYPE_CHECKING:
    from cftwlas.files.bags.writing import BagWriter

Write = Callable[[Fix], object]

HEADER = (
    "time,tag,cycle,status,x,y,z,vx,vy,vz,sigma_x,sigma_y,sigma_z,cov_xy,"
    "offset,offset_sigma,drift,used,excluded,yaw,sigma_yaw,protection,protection_z\n"
)
_NO_MOTION, _NO_CLOCK = "," * 9, ",,"
# By has_z and has_velocity. %.0s takes a value and leaves its cell empty.
_MOTION = {
    (has_z, has_velocity): ",".join(
        ["%.6f", "%.6f", "%.6f" if has_z else "%.0s"]
        + ["%.6f" if has_velocity else "%.0s"] * 2
        + ["%.6f" if has_velocity and has_z else "%.0s"]
        + ["%.6g", "%.6g", "%.6g" if has_z else "%.0s", "%.6g"]
    )
    for has_z in (False, True)
    for has_velocity in (False, True)
}
_log = logging.getLogger(__name__)


def motion_of(fix: Fix, tracked: bool) -> Motion | None:
    """What the output shows of a cycle: with `tracked` its track, where there is one."""
    return fix.track.motion if tracked and fix.track else fix.motion


def heading_of(fix: Fix, tracked: bool) -> Heading | None:
    """The heading that goes with `motion_of`. Only a track has one."""
    return fix.track.heading if tracked and fix.track else None


@contextmanager
def open_fixes(path: PathLike | None, settings: Settings, tracked: bool) -> Iterator[Write]:
    """Gives a function that writes a fix, in the format that the name asks for."""
    suffix = ".csv" if path is None or path == "-" else os.path.splitext(path)[1].lower()
    if path is not None and suffix in ("", ".bag", ".mcap", ".db3") and not is_stream(path):
        from cftwlas.files.bags.writing import open_bag

        with open_bag(path) as bag:
            yield _one_tag(lambda fix: _write_topics(bag, fix, settings, tracked), settings)
        return
    with whole_file(path) as stream:
        if suffix == ".tum":
            yield _one_tag(lambda fix: stream.write(_tum_line(fix, tracked)), settings)
        else:
            stream.write(HEADER)
            yield lambda fix: stream.write(_csv_line(fix, tracked))


def _one_tag(write: Write, settings: Settings) -> Write:
    """A trajectory follows one tag, as the localizer's `pose` does."""
    followed, warned = settings.tag_id or None, bool(settings.tag_id)

    def follow(fix: Fix) -> None:
        nonlocal followed, warned
        if followed in (None, fix.tag):
            followed = fix.tag
            write(fix)
        elif not warned:
            warned = True
            _log.warning(
                "the output follows tag '%s' only; for '%s' give --tag-id, or write CSV for all",
                followed, fix.tag,
            )  # fmt: skip

    return follow


def _csv_line(fix: Fix, tracked: bool) -> str:
    shown = fix.track if tracked and fix.track else fix
    motion, clock = shown.motion, shown.clock or fix.clock
    state, levels, facing = _NO_MOTION, ",", ","
    if motion:
        entry = motion.covariance.item
        sigmas = math.sqrt(entry(0, 0)), math.sqrt(entry(1, 1)), math.sqrt(entry(2, 2))
        values = (*motion.position, *motion.velocity, *sigmas, entry(0, 1))
        state = _MOTION[motion.has_z, motion.has_velocity] % values
        vertical = _level(motion.protection_z) if motion.has_z else ""
        levels = f"{_level(motion.protection)},{vertical}"
    if heading := heading_of(fix, tracked):
        facing = f"{math.remainder(heading.yaw, math.tau):.6f},{math.sqrt(heading.variance):.6g}"
    timing = _NO_CLOCK
    if clock:
        drift = repr(float(clock.drift)) if math.isfinite(clock.drift) else ""
        timing = f"{float(clock.offset)!r},{clock.offset_sigma:.6g},{drift}"
    return (
        f"{time_cell(fix.time_ns)},{text_cell(fix.tag)},{fix.cycle},{shown.status._value_},"
        f"{state},{timing},{_ids(*shown.used)},{_ids(*shown.excluded)},{facing},{levels}\n"
    )


def _level(protection: float) -> str:
    return f"{protection:.6g}" if protection < math.inf else ""


@lru_cache(maxsize=1024)
def _ids(*ids: str) -> str:
    """Spaces part the ids, so one inside an id is written as in a URL."""
    return text_cell(" ".join(name.replace(" ", "%20") for name in ids))


def _tum_line(fix: Fix, tracked: bool) -> str:
    motion = motion_of(fix, tracked)
    if motion is None:
        return ""
    x, y, z = motion.position
    heading = heading_of(fix, tracked)
    turn = "{z:.9f} {w:.9f}".format(**messages.turn(heading.yaw)) if heading else "0 1"
    return f"{time_cell(fix.time_ns)} {x:.6f} {y:.6f} {z:.6f} 0 0 {turn}\n"


def _write_topics(bag: "BagWriter", fix: Fix, settings: Settings, tracked: bool) -> None:
    header = messages.header(fix.time_ns, settings.frame_id)
    if fix.motion:
        bag.write("pose", types.POSE, fix.time_ns, {**header, **messages.pose(pose_of(fix.motion))})
    if tracked and fix.track:
        motion, heading = fix.track.motion, fix.track.heading
        attitude = heading and Attitude(heading, measured=True)
        state = pose_of(motion, attitude=attitude), twist_of(motion, attitude=attitude)
        fields = {**header, **messages.odometry(tag_name(fix.tag), *state)}
        bag.write("odometry", types.ODOMETRY, fix.time_ns, fields)
    if clock := (tracked and fix.track and fix.track.clock) or fix.clock:
        fields = {**messages.clock_offset(fix, clock, settings)}
        bag.write("clock_offset", types.CLOCK_OFFSET, fix.time_ns, fields)
