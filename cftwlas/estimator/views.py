"""What a bank says of one antenna, of the body's heading, and of the links."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator.bank import Bank, Origin, Subfilter
from cftwlas.estimator.belief import collapsed
from cftwlas.estimator.error_model import NOTABLE_SIGMAS, UNSEEN_LAG_PER_M, Learned, pose_variances
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.matrices import identity
from cftwlas.estimator.measurements import NO_ARM, swing
from cftwlas.estimator.mixture import COVERED_SIGMAS, FAINTEST, RISK, Mixture, moments, summarize
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.states import HEADING, POINT_SIZE, POSITION, TURN_RATE, VELOCITY
from cftwlas.records import Vector
from cftwlas.results import Faults, Heading, Motion

_USELESS_VARIANCE = 1.0  # rad²: a heading this uncertain is none
_LIKELY = 0.02  # the weight from which a rival that has no heading counts against the leader's
_SEPARATED = 4 * RISK  # the least odds of a doubted anchor, so that the levels cover it
# The weight of a climb being feigned, and the error of the position and velocity, as shares of it.
_FEIGNED, _FEIGNED_SHARES = 0.3, (0.3, 0.3, 1.0, 0.0, 0.0, 0.0)
_NEAR_M = 1.0
_NOTABLE_M = 0.3  # a smaller shift of an anchor, or error of a height, is allowed for but not named


class Rivals(NamedTuple):
    """The subfilters that are not refuted, besides the leader."""

    motions: Mixture  # with their probabilities as weights
    offsets: Mixture  # their positions and velocities, less the leader's; then the alternatives
    origins: Sequence[Origin]

    def of(self, origins: Sequence[object]) -> Mixture | None:
        """The offsets of those that come from these origins."""
        rows = [row for row, origin in enumerate(self.origins) if origin in origins]
        return Mixture(*(part[rows] for part in self.offsets)) if rows else None


def rivals_of(bank: Bank) -> Rivals | None:
    odds = [_odds(one, bank.subfilters[0]) for one in bank.subfilters]
    total = sum(odds)
    rows = [row for row, one in enumerate(odds) if row and one > FAINTEST]
    others = [bank.alternatives] if bank.alternatives else []
    if bank.unchecked_climb:
        spread = np.diag(np.square(_FEIGNED_SHARES)) * bank.unchecked_climb**2
        others.append(Mixture(np.array([_FEIGNED]), np.zeros((1, 6)), spread[None]))
    if not (rows or others):
        return None
    _, means, covariances = collapsed(bank.belief, bank.states.motion_size)
    weights = np.array([max(odds[row] / total, 1.01 * FAINTEST) for row in rows])
    motions = Mixture(weights, means.take(rows, axis=0), covariances.take(rows, axis=0))
    offsets = Mixture(weights, (motions.means - means[0])[:, :6], motions.covariances[:, :6, :6])
    if others:
        offsets = Mixture(*map(np.concatenate, zip(offsets, *others)))
        rows += [0] * (len(offsets.weights) - len(rows))
    return Rivals(motions, offsets, [bank.subfilters[row].origin for row in rows])


def _odds(one: Subfilter, leader: Subfilter) -> float:
    if one.failing and one.nats:
        return 0.0
    separated = one.faults.anchor and one.challenges(leader)
    return max(math.exp(one.nats), _SEPARATED if separated else 0.0)


def motion_rows(bank: Bank) -> Mixture:
    """The leader's rows, cut to the motion."""
    (weights, means, covariances), size = bank.belief.of(0), bank.states.motion_size
    return Mixture(weights, means[:, :size], covariances[:, :size, :size])


def of_antenna(motion: Mixture, arm: Vector, later_s: float) -> Mixture:
    """The position and velocity of the end of an arm, a little later."""
    weights, means, covariances = motion
    if arm == NO_ARM and not later_s:
        return Mixture(weights, means[:, :6], covariances[:, :6, :6])
    jacobian = identity(means.shape[1])[None, :6].repeat(len(means), axis=0)
    jacobian[:, POSITION, VELOCITY] = identity(3) * later_s
    places = (jacobian @ means[..., None])[..., 0]
    if arm != NO_ARM:  # which swings along a straight line, so a second's way is its velocity
        swung, turning = swing(arm, means, np.array([later_s, later_s + 1.0]))
        swung[:, 1] -= swung[:, 0]
        turning[:, 1] -= turning[:, 0]
        places += swung.reshape(-1, 6)
        jacobian[..., HEADING.start : TURN_RATE + 1] = turning.reshape(-1, 6, 3)
    return Mixture(weights, places, jacobian @ covariances @ jacobian.transpose(0, 2, 1))


def motion_of(
    mixture: Mixture, rivals: Mixture | None, reach: float, slow: float, layout: Layout
) -> Motion:
    """The mean of the leader and the rivals near it. Between two places the tag surely is not."""
    mean = leader = mixture.weights @ mixture.means
    if rivals:
        near = (rivals.means[:, :3] ** 2).sum(axis=1) < _NEAR_M**2 * slow
        weights = rivals.weights * near
        mean = leader + weights @ rivals.means / (
            max(1.0 - rivals.weights.sum(), 0.1) + weights.sum()
        )
        rivals = rivals._replace(means=rivals.means + (leader - mean))
    unseen = layout.unseen_covariance(slow, mean[VELOCITY])
    return layout.motion(summarize(mixture, mean, unseen, reach, rivals), True)


def heading_of(motion: Mixture, rivals: Rivals | None, layout: Layout) -> Heading | None:
    """None for a lone tag, and until the heading's vector is long beside its own error."""
    if motion.means.shape[1] == POINT_SIZE:
        return None
    mean, covariance = moments(motion)
    if (own := _yaw(mean[HEADING].tolist(), covariance[HEADING, HEADING].tolist())) is None:
        return None
    (yaw, variance), covering = own, 0.0
    for weight, other, spread in zip(*rivals.motions) if rivals else ():
        theirs = _yaw(other[HEADING].tolist(), spread[HEADING, HEADING].tolist())
        turn = math.remainder(theirs[0] - yaw, math.tau) if theirs else 0.0
        covering = max(covering, (turn / COVERED_SIGMAS) ** 2)
        if weight > _LIKELY:
            variance += weight * (turn * turn + (theirs[1] if theirs else _USELESS_VARIANCE))
    rate = float(mean[TURN_RATE])
    variance = max(variance, covering) + lag_variance(rate, layout)
    return Heading(yaw, float(variance), rate, float(covariance[TURN_RATE, TURN_RATE]))


def _yaw(vector: list[float], spread: list[list[float]]) -> tuple[float, float] | None:
    (x, y), ((xx, xy), (_, yy)) = vector, spread
    square = x * x + y * y
    if not xx + yy < _USELESS_VARIANCE * square:
        return None
    across = (y * y * xx - 2.0 * x * y * xy + x * x * yy) / square**2
    # A vector that may be much shorter may also point elsewhere.
    return math.atan2(y, x), across + 4.0 * ((xx + yy) / square - across) ** 2


def lag_variance(turn_rate: float, layout: Layout) -> float:
    """What an unseen lag of the stamps adds to the heading's variance, while the body turns."""
    return (UNSEEN_LAG_PER_M * layout.settings.anchor_bias_sigma * turn_rate) ** 2


def learned_of(bank: Bank, ranges: Ranges, layout: Layout) -> tuple[Learned, Faults]:
    """What the leader knows of a tag's links, and those of its faults that are worth naming."""
    states, faults, rows = bank.states, bank.subfilters[0].faults, bank.belief.of(0)
    mean, at = rows.weights @ rows.means, (states.bias_of(ranges.tag), states.scale)
    variance = pose_variances(ranges.mean_variance, bank.noise, layout.settings)
    chances = (rows.weights @ (rows.means > NOTABLE_SIGMAS * math.sqrt(variance))).tolist()
    links = {name: at for (tag, name), at in states.columns.items() if tag == ranges.tag}
    faulty = {name: chances[one[-1]] for name, one in links.items()}
    shifts = {faults.anchor: mean[states.shift]} if faults.anchor else {}
    if faults.anchor and math.hypot(*mean[states.shift]) < _NOTABLE_M:
        faults = faults._replace(anchor="")
    if faults.height:
        sigma = math.sqrt(abs(moments(rows)[1][2, 2]))
        faults = faults._replace(height=bool(abs(mean[2]) > max(_NOTABLE_M, 2.0 * sigma)))
    errors = mean.tolist()
    biases = {name: errors[one[2]] + errors[one[3]] for name, one in links.items()}
    spreads = rows.covariances.take(at, axis=1).take(at, axis=2)
    calibration = moments(Mixture(rows.weights, rows.means.take(at, axis=1), spreads))
    return Learned(*calibration, bank.noise, faulty, shifts, biases), faults
