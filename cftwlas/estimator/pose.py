"""From a cycle's ranges to its explanations, and from those to its position and its status."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.error_model import NONSENSE_SHARE, Calibration, unseen_covariance
from cftwlas.estimator.explanations import Explanations, explain
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.mixture import RISK, Mixture, summarize
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.swaps import Pair, swapped, weigh_swaps
from cftwlas.results import UNKNOWN_VARIANCE, Array, Motion, Status

_WORST_DILUTION = 60.0  # a position this many times less certain than its ranges is of no use
_WORST_ONE_WAY = 8.0  # hyperbolas soon run side by side, and the error then has a long tail
_LEAST_REDUNDANCY = 0.1  # with this share of it in its residual, an error of 10 σ shows as 3 σ
_KNOWN_SPEED_M_S = 1.0  # a velocity that is less certain than this is not passed on


class Checked(NamedTuple):
    ranges: Ranges
    found: Explanations | None
    status: Status  # why there are none
    swapped: Pair | None = None  # two of these anchors that seem to have each other's ids


class Pose(NamedTuple):
    status: Status
    motion: Motion | None = None  # given with OK and UNCHECKED, as the other two are
    faulty: Mapping[str, float] = {}  # the probability that each range is blocked or wild
    shared: tuple[Array, Array] | None = None  # the means and variances of `Ranges.shared`


class Checker:
    """All that it remembers is which ids may be swapped, which is a matter of the whole site."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._swaps: Mapping[Pair, float] = {}

    def explain(self, ranges: Ranges, known: Calibration, candidate: Array | None) -> Checked:
        verdict = explained(ranges, known, self.layout, candidate)
        if verdict is not Status.TOO_FEW_ANCHORS:
            self._swaps = weigh_swaps(self._swaps, ranges, known, self.layout)
        if pair := swapped(self._swaps, ranges.anchors):
            return Checked(ranges, None, Status.INCONSISTENT, pair)
        if isinstance(verdict, Status):
            return Checked(ranges, None, verdict)
        return Checked(ranges, verdict, Status.UNCHECKED)

    def pose(self, checked: Checked, sides: Array | None) -> Pose:
        """`sides` are factors on the explanations, by which a track chooses a mirror image."""
        ranges, found, status, _ = checked
        if found is None:
            return Pose(status)
        found = found if sides is None else found.weighted(sides)
        try:
            with np.errstate(all="ignore"):
                status, motion = _judge(found, ranges, self.layout)
        except np.linalg.LinAlgError:
            return Pose(Status.BAD_GEOMETRY)
        if motion is None:
            return Pose(status)
        shared = None
        if found.shared.size:
            mean = found.weights @ found.shared
            shared = mean, found.weights @ (found.shared_variances + (found.shared - mean) ** 2)
        faulty = dict(zip(ranges.anchors, (found.weights @ found.left_out).tolist()))
        return Pose(status, motion, faulty, shared)


def spare_anchors(ranges: Ranges, layout: Layout) -> int:
    """How many more anchors answered than there are unknowns."""
    return len(set(ranges.anchors)) - layout.dims - ranges.one_way


def explained(
    ranges: Ranges, known: Calibration, layout: Layout, candidate: Array | None = None
) -> Explanations | Status:
    """The explanations of a cycle, or why there are none."""
    spare = spare_anchors(ranges, layout)
    if spare < 0 or len(ranges.anchors) < 3:
        return Status.TOO_FEW_ANCHORS
    found = explain(ranges, known, layout, candidate)
    if spare == 0 and not (found and found.sided):
        return Status.TOO_FEW_ANCHORS
    if found is None:
        return Status.BAD_GEOMETRY
    # The tag may be anywhere within its ranges, and so may each range by chance.
    each = (ranges.log_chance - ranges.log_offset) / (len(ranges.values) - ranges.one_way)
    by_chance = each * spare + ranges.log_offset + math.log(NONSENSE_SHARE)
    # However wild the others, ranges that agree are believed if enough of them check each other.
    left_out = int(np.count_nonzero(found.left_out[found.best]))
    agreeing = found.fitting and spare - left_out >= min(left_out, 2)
    return found if agreeing or found.log_evidence > by_chance else Status.INCONSISTENT


def _judge(found: Explanations, ranges: Ranges, layout: Layout) -> tuple[Status, Motion | None]:
    """The status, and with OK or UNCHECKED the position."""
    spare, best = spare_anchors(ranges, layout), found.best
    motion = _motion(found, ranges, layout)
    dilution = _WORST_ONE_WAY if ranges.one_way else _WORST_DILUTION
    widest = dilution**2 * (ranges.mean_variance + layout.settings.anchor_bias_sigma**2)
    if not motion.covariance[0, 0] + motion.covariance[1, 1] < widest:
        return Status.BAD_GEOMETRY, None
    rows = zip(found.redundancy[best].tolist(), found.left_out[best].tolist())
    kept = [redundancy for redundancy, left_out in rows if not left_out]
    spare -= len(ranges.anchors) - len(kept)
    if spare < 0:
        return Status.TOO_FEW_ANCHORS, None
    checked = spare >= 2 and min(kept) > _LEAST_REDUNDANCY
    return Status.OK if checked and _mirror_chance(found) < RISK else Status.UNCHECKED, motion


def _mirror_chance(found: Explanations) -> float:
    """The probability that the tag is on the other side of some anchors, and not straight above."""
    if not found.mirrored:
        return 0.0
    planes = found.planes
    across = planes[:, :3] @ found.means[found.best, :3] < planes[:, 3]
    return float(found.weights @ (across & (np.abs(planes[:, 2]) < 0.9)))


def _motion(found: Explanations, ranges: Ranges, layout: Layout) -> Motion:
    variance = found.covariances[found.best, 3:5, 3:5].max()
    limit = min(_KNOWN_SPEED_M_S, layout.settings.speed_sigma / 2 or math.inf)
    moving = bool(0 < variance < limit**2)
    size = 6 if moving else 3
    mixture = Mixture(found.weights, found.means[:, :size], found.covariances[:, :size, :size])
    reach = ranges.reach_from(found.means[found.best, :3])
    summary = summarize(
        mixture, mixture.means[found.best], unseen_covariance(layout.settings, np.zeros(3)), reach
    )
    if not moving:
        covariance = identity(6) * UNKNOWN_VARIANCE
        covariance[:3, :3] = summary.covariance
        mean = np.concatenate((summary.mean, np.zeros(3)))
        summary = summary._replace(mean=mean, covariance=covariance)
    return layout.motion(summary, moving)
