"""Whose trajectory a truth is: an antenna's, or that of the robot's base, as AMCL gives it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from transforms3d.euler import euler2mat

from cftwlas.errors import InputError, listed
from cftwlas.files.truth import MAX_GAP_S, Truth
from cftwlas.records import Vector
from cftwlas.results import Array
from cftwlas.settings import Settings

# The (K, 4) x, y, z and yaw of a tag at times on the log's clock; NaN where they are not known.
TruthAt = Callable[[str, Array], Array]

OF_BASE = "note: the truth is taken for the path of the robot's base; see --truth-of"
_NO_YAW = "the truth has no yaw, which it takes to get from the base to an antenna"


def readings(
    truth: Truth, antennas: Mapping[str, Vector], settings: Settings, owner: str = "auto"
) -> list[Truth]:
    """The antennas' trajectories, in each way that the truth may be meant.

    One that names its tag, or has no heading, is an antenna's. Any other may be either, and the
    caller keeps the reading that fits the radios better.
    """
    path = truth.trajectories.get("")
    if owner == "auto" and not (path and path.has_heading and len(truth.trajectories) == 1):
        owner = "antenna"
    if owner == "antenna":
        return [truth]
    if len(truth.trajectories) > 1:
        raise InputError("--truth-of base takes one trajectory, and the truth has one for each tag")
    (path,) = truth.trajectories.values()
    path = replace(path, max_gap_s=path.usual_gap_s)
    off_axis = any(x or y for x, y, _ in antennas.values())
    if off_axis and not path.has_heading:
        raise InputError(_NO_YAW)

    # A planar localizer writes z = 0, which says nothing of how high the base is.
    planar = not np.any(path.positions[:, 2]) and settings.height != 0
    level = replace(path, positions=path.positions * (1, 1, math.nan)) if planar else path
    of_base = Truth({tag: replace(level, arm=arm) for tag, arm in antennas.items()}, of_base=True)
    if owner == "base":
        return [of_base]
    sparse = path.max_gap_s > 3 * MAX_GAP_S  # so that most of its steps would count as gaps
    of_antenna = Truth({"": path}) if sparse else truth
    return [of_antenna, of_base] if off_axis else [of_base] if planar else [of_antenna]


def followed(
    truth: Truth, tag: str, arm: Vector, owner: str, level: bool
) -> tuple[TruthAt, Vector]:
    """The path of one tag's robot, for a fit that can find the antenna on it; and a guess at that.

    The path has a yaw only if it may be the base's, and heights only if they say something.
    """
    path = truth.of(tag)
    if path is None:
        raise InputError(f"the truth has no tag '{tag}', only {listed([*truth.trajectories])}")
    turns = path.has_heading and (owner == "base" or (owner == "auto" and not truth.names(tag)))
    if owner == "base" and any(arm[:2]) and not turns:
        raise InputError(_NO_YAW)
    planar = level or not np.any(np.nan_to_num(path.positions[:, 2]))

    def at(_: str, times: Array) -> Array:
        poses = np.column_stack([path.at(times, path.usual_gap_s), path.yaw_at(times, np.inf)])
        return np.where([False, False, planar, not turns], np.nan, poses)

    x, y, z = arm
    return at, (x * turns, y * turns, z * (turns or planar or owner == "base"))


def on_site(truth: Truth, settings: Settings, own_tag: str) -> TruthAt:
    """The antennas' paths in the anchors' frame. A truth that names no tag is `own_tag`'s alone."""
    origin, turn = settings.site_pose[:3], euler2mat(*settings.site_pose[3:])

    def at(tag: str, times: Array) -> Array:
        poses = np.full((len(times), 4), np.nan)
        if tag == own_tag or truth.names(tag):
            offsets = truth.at(times, tag) - origin
            poses[:, :3] = np.where(np.isnan(offsets), np.nan, np.nan_to_num(offsets) @ turn)
        return poses

    return at
