"""`locate`: a position from plain ranges, with no history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cftwlas.estimator.error_model import uninformed
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.pose import pose_of
from cftwlas.estimator.ranges import Ranges
from cftwlas.records import MAX_ANSWERS, Anchor, checked_anchors
from cftwlas.results import Array, Motion, Status
from cftwlas.settings import Settings

_FARTHEST_M = 1e8  # no radio's range, and far from where squares overflow


@dataclass(frozen=True, eq=False)
class Location:
    """Each field has the batch's leading axes. Where `solved` is false, the numbers are NaN."""

    position: Array  # m
    covariance: Array
    protection: Any  # m: the horizontal error should pass this in only 1 cycle in 1,000
    status: Any  # as a fix's
    solved: Any


def locate(
    anchors: Sequence[Anchor] | ArrayLike,
    ranges: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    height: float | None = None,
    tag_side: str = "auto",
) -> Location:
    """Finds a tag from its ranges in one cycle, or in each of a batch. Some may be blocked.

    Args:
        anchors: (M, 2) or (M, 3) positions, m; or those of `read_anchors`, with their biases.
        ranges: (M,) or (…, M), m. NaN marks a missing one.
        sigma: the ranges' white noise, m, broadcast over them; else each anchor's, or the default.
        height, tag_side: as in `Settings`.

    Raises:
        ValueError: for wrong shapes or options. A bad cycle never raises.
    """
    site, settings = _site(anchors), Settings(height=height, tag_side=tag_side)
    layout, values = Layout(site, settings), np.asarray(ranges, dtype=float)
    if values.shape[-1:] != (len(site),):
        raise ValueError(f"ranges must be (…, {len(site)}), one an anchor, not {values.shape}")
    given = [one.sigma or settings.range_sigma for one in site] if sigma is None else sigma
    sigmas = np.broadcast_to(np.asarray(given, dtype=float), values.shape)
    if (sigmas <= 0).any():
        raise ValueError("sigma must be positive")
    values = (values - [one.bias for one in site]) / [1.0 + one.range_scale for one in site]

    batch, size = values.shape[:-1], 3 if layout.has_z else 2
    position, covariance = np.full((*batch, size), np.nan), np.full((*batch, size, size), np.nan)
    protection, statuses = np.full(batch, np.nan), np.full(batch, "", dtype="U16")
    for cycle in np.ndindex(*batch):
        status, motion = _cycle(layout, values[cycle], sigmas[cycle])
        statuses[cycle] = status.value
        if motion:
            position[cycle], protection[cycle] = motion.position[:size], motion.protection
            covariance[cycle] = motion.covariance[:size, :size]
    if not batch:
        level = float(protection)
        return Location(position, covariance, level, str(statuses), not math.isnan(level))
    return Location(position, covariance, protection, statuses, ~np.isnan(protection))


def _site(anchors: Any) -> list[Anchor]:
    if np.iterable(anchors) and any(isinstance(one, Anchor) for one in anchors):
        return checked_anchors(anchors)
    places = np.asarray(anchors, dtype=float)
    if places.ndim != 2 or places.shape[1] not in (2, 3):
        raise ValueError(f"anchors must be (M, 2) or (M, 3), not {places.shape}")
    return checked_anchors(Anchor(str(i), *place) for i, place in enumerate(places.tolist()))


def _cycle(layout: Layout, values: Array, sigmas: Array) -> tuple[Status, Motion | None]:
    heard = np.flatnonzero((values >= 0) & (values < _FARTHEST_M) & (sigmas < _FARTHEST_M))
    heard = heard[np.argsort(values[heard])[:MAX_ANSWERS]]
    ids, count = list(layout.places), len(heard)
    names = [ids[index] for index in heard]
    places = np.array([layout.places[name] for name in names]).reshape(count, 3)
    ranges = Ranges(
        "", names, places, values[heard], sigmas[heard] ** 2,
        np.zeros(count), np.ones(count), np.zeros((count, 0)),
    )  # fmt: skip
    return pose_of(ranges, uninformed(layout.settings), layout)[:2]
