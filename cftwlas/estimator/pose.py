"""From a cycle's ranges to its position and its status."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import NONSENSE_SHARE, Learned, pose_variances
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.mixture import RISK, Mixture, summarize
from cftwlas.estimator.nearby import nearby
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.snapshot import Snapshot, search
from cftwlas.results import UNKNOWN_VARIANCE, Array, Motion, Status

_WORST_DILUTION = 60.0  # a position this many times less certain than its ranges is of no use
_WORST_ONE_WAY = 8.0  # hyperbolas soon run side by side, and the error then has a long tail
_LEAST_REDUNDANCY = 0.1  # with this share of it in its residual, an error of 10 σ shows as 3 σ
_KNOWN_SPEED_M_S = 1.0  # a velocity that is less certain than this is not passed on
_DISPLACED_SIGMA_M = 0.2  # of a range from where a displaced anchor has been learned to be
_ELSEWHERE_M = 0.5  # a rival this far away, horizontally, is in another place


class Lead(NamedTuple):
    """Where a track's leader is. It picks the pose's side and height, and never moves it."""

    position: Array
    variances: list[float]  # of its hypotheses, along x, y and z
    rivals: Mixture | None  # as offsets

    @classmethod
    def of(cls, leader: Mixture, rivals: Mixture | None) -> "Lead":
        weights, means, covariances = leader
        variances = (weights @ covariances.diagonal(0, 1, 2)).tolist()
        return cls(weights @ means[:, :3], variances[:3], rivals)

    def is_near(self, position: Array) -> bool:
        return math.dist(position.tolist(), self.position.tolist()) < _ELSEWHERE_M

    @property
    def rivalled(self) -> bool:
        """Whether the tag may well be elsewhere."""
        rows = zip(self.rivals.weights.tolist(), self.rivals.means.tolist()) if self.rivals else ()
        return any(weight > RISK and math.hypot(*way[:2]) > _ELSEWHERE_M for weight, way in rows)


class Pose(NamedTuple):
    status: Status
    motion: Motion | None = None  # given with OK and UNCHECKED, as the other two are
    faulty: Mapping[str, float] = {}  # the probability that each range is blocked or wild
    shared: tuple[Array, Array] | None = None  # the means and variances of `Ranges.shared`


def pose_of(
    ranges: Ranges,
    known: Learned,
    layout: Layout,
    lead: Lead | None = None,
    start: Array | None = None,
) -> Pose:
    """`start` is the position that CFTWLAS has found, in a cycle that it can solve."""
    spare = spare_anchors(ranges, layout)
    if spare < 0 or len(ranges.anchors) < 3:
        return Pose(Status.TOO_FEW_ANCHORS)
    track = lead.position if lead else None
    ranges = _as_learned(ranges, known, layout, track)
    try:
        with np.errstate(all="ignore"):
            # A track vouches for the place, so that no other one need be searched for.
            point = start if lead and start is not None and lead.is_near(start) else track
            found = None if point is None else nearby(ranges, known, layout, point)
            found = found or search(ranges, known, layout, track)
            if spare == 0 and not (found and found.sided):
                return Pose(Status.TOO_FEW_ANCHORS)
            if found is None:
                return Pose(Status.BAD_GEOMETRY)
            if not consistent(found, ranges, layout):
                return Pose(Status.INCONSISTENT)
            return _judged(found, ranges, known, layout, lead)
    except np.linalg.LinAlgError:
        return Pose(Status.BAD_GEOMETRY)


def moved_to(pose: Pose, position: Array | None, layout: Layout) -> Pose:
    """With another solver's position. That trusts every range, so the difference is an error."""
    if pose.motion is None or position is None:
        return Pose(Status.BAD_GEOMETRY if pose.motion else pose.status)
    shift = np.append(
        np.add(position, (0.0, 0.0, layout.height)) - pose.motion.position, np.zeros(3)
    )
    x, y, z = position.tolist()
    motion = pose.motion._replace(
        position=(x, y, z + layout.height),
        covariance=pose.motion.covariance + np.outer(shift, shift),
        protection=pose.motion.protection + math.hypot(*shift[:2]),
        protection_z=pose.motion.protection_z + abs(shift[2]),
    )
    return pose._replace(motion=motion)


def spare_anchors(ranges: Ranges, layout: Layout) -> int:
    """How many more anchors answered than there are unknowns."""
    return len(set(ranges.anchors)) - layout.dims - ranges.one_way


def consistent(found: Snapshot, ranges: Ranges, layout: Layout) -> bool:
    """Whether the ranges fit some place better than chance would."""
    spare = spare_anchors(ranges, layout)
    # However wild the others, ranges that agree are believed if enough of them check each other.
    left_out = int(np.count_nonzero(found.left_out[found.best]))
    if found.fitting and spare - left_out >= min(left_out, 2):
        return spare > 0 or found.sided
    # The tag may be anywhere within its ranges, and so may each range by chance.
    each = (ranges.log_chance - ranges.log_offset) / (len(ranges.values) - ranges.one_way)
    by_chance = each * spare + ranges.log_offset + math.log(NONSENSE_SHARE)
    return found.log_evidence > by_chance and (spare > 0 or found.sided)


def diluted(variance: float, ranges: Ranges, known: Learned, layout: Layout) -> bool:
    """Whether a position is so much less certain than its ranges that it is of no use."""
    dilution = _WORST_ONE_WAY if ranges.one_way else _WORST_DILUTION
    of_a_range = pose_variances(ranges.mean_variance, known.noise, layout.settings)
    return not variance < dilution**2 * of_a_range


def _as_learned(ranges: Ranges, known: Learned, layout: Layout, track: Array | None) -> Ranges:
    """With a displaced anchor where it has been found, and a false height put right."""
    rise = track[2] if track is not None and layout.dims == 2 else 0.0
    if not (rise or known.shifts):
        return ranges
    shifts = np.array([known.shifts.get(name, (0.0, 0.0, 0.0)) for name in ranges.anchors])
    variances = ranges.variances + _DISPLACED_SIGMA_M**2 * shifts.any(axis=1)
    return ranges._replace(places=ranges.places + shifts - (0, 0, rise), variances=variances)


def _judged(
    found: Snapshot, ranges: Ranges, known: Learned, layout: Layout, lead: Lead | None
) -> Pose:
    left_out, level = found.left_out[found.best], found.means[:, :2]
    squares = (level - level[found.best]) ** 2 + found.covariances.diagonal(0, 1, 2)[:, :2]
    if diluted(sum((found.weights @ squares).tolist()), ranges, known, layout):
        return Pose(Status.BAD_GEOMETRY)
    kept = found.redundancy[~left_out].tolist()
    spare = spare_anchors(ranges, layout) - (len(left_out) - len(kept))
    if spare < 0:
        return Pose(Status.TOO_FEW_ANCHORS)
    rivalled = found.mirrored > RISK or (lead and lead.rivalled)
    checked = spare - len(known.shifts) >= 2 and min(kept) > _LEAST_REDUNDANCY and not rivalled
    shared = None
    if found.shared.size:
        mean = found.weights @ found.shared
        shared = mean, found.weights @ (found.shared_variances + (found.shared - mean) ** 2)
    faulty = dict(zip(ranges.anchors, (found.weights @ found.left_out).tolist()))
    motion = _motion(found, ranges, known, layout, lead)
    return Pose(Status.OK if checked else Status.UNCHECKED, motion, faulty, shared)


def _motion(
    found: Snapshot, ranges: Ranges, known: Learned, layout: Layout, lead: Lead | None
) -> Motion:
    best = found.means[found.best].copy()
    variance = max(found.covariances.item(found.best, axis, axis) for axis in (3, 4))
    limit = min(_KNOWN_SPEED_M_S, layout.settings.speed_sigma / 2 or math.inf)
    moving = bool(0 < variance < limit**2)
    size, unseen = 6 if moving else 3, layout.unseen_covariance(known.noise.slow)
    mixture = Mixture(found.weights, found.means[:, :size], found.covariances[:, :size, :size])
    rivals = lead.rivals if lead else None
    if rivals:
        rivals = Mixture(
            rivals.weights, rivals.means[:, :size], rivals.covariances[:, :size, :size]
        )
    if lead and layout.dims == 2:
        unseen[2, 2] += abs(lead.variances[2])
    summary = summarize(mixture, best[:size], unseen, ranges.reach_from(best[:3]), rivals)
    best[size:], covariance = 0.0, identity(6) * UNKNOWN_VARIANCE
    covariance[:size, :size] = summary.covariance
    if lead and layout.dims == 2:
        best[2] = lead.position[2]
    return layout.motion(summary._replace(mean=best, covariance=covariance), moving)
