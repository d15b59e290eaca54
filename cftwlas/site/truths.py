"""Whose trajectory a truth is: an antenna's, or that of the robot's base, as AMCL gives it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cftwlas.errors import InputError
from cftwlas.files.truth import MAX_GAP_S, Truth
from cftwlas.records import Vector
from cftwlas.settings import Settings

OF_BASE = "note: the truth is taken for the path of the robot's base; see --truth-of"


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
        raise InputError("the truth has no yaw, which it takes to get from the base to an antenna")

    # A planar localizer writes z = 0, which says nothing of how high the base is.
    planar = not np.any(path.positions[:, 2]) and settings.height != 0
    level = replace(path, positions=path.positions * (1, 1, math.nan)) if planar else path
    of_base = Truth({tag: replace(level, arm=arm) for tag, arm in antennas.items()}, of_base=True)
    if owner == "base":
        return [of_base]
    sparse = path.max_gap_s > 3 * MAX_GAP_S  # so that most of its steps would count as gaps
    of_antenna = Truth({"": path}) if sparse else truth
    return [of_antenna, of_base] if off_axis else [of_base] if planar else [of_antenna]
