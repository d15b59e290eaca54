"""How a range errs. The pose, the track, the smoother and the site tools rest on this one model:

    range = (1 + scale) · distance + tag's bias + anchor's bias + slow bias + excess + white noise

The excess is zero while a link is clear. A link is blocked for a while now and then, and any
single range may be wild. Those faults pass. Others last: see `fault_nats`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import log_ndtr

from cftwlas.results import Array, Faults
from cftwlas.settings import Settings

# Blockage: a two-state Markov chain for each link, with an exponentially distributed excess.
CLEAR_SPELL_S = 10.0
BLOCKED_SPELL_S = 4.0  # a passer-by
BLOCKED_SHARE = BLOCKED_SPELL_S / (BLOCKED_SPELL_S + CLEAR_SPELL_S)  # of the time
MEAN_EXCESS_M = 1.0
PASSING_WANDER = 0.2**2  # m²/s of the excess, while something comes into the way
STANDING_WANDER = 0.04**2  # and where it has been blocked for long or from the first: a wall
CALMING_S = 2.0  # in which the one gives way to the other
GRAZING_M = 0.3  # a smaller excess is from something that is only near the line of sight
EXCUSE_NATS = -2.3  # the log odds that a link stays blocked, by just as much as a place needs

NOTABLE_SIGMAS = 2.0  # of its range: a smaller excess is allowed for, but not called a blockage

WILD_SHARE = 0.005  # of all ranges: a collision, or a first path found in the noise
WILD_WIDTH_M = 3.0  # of their Cauchy distribution
NONSENSE_SHARE = 0.01  # the odds that a cycle's ranges have nothing to do with its anchors

# The log odds that a lasting fault has begun. A covariance covers that, and a protection level as
# soon as there is any evidence. Ramps and kerbs are common, and so are slips in a new anchor file.
LASTING_FAULT_NATS, FALSE_HEIGHT_NATS, NEW_SITE_NATS = -7.5, -4.5, 1.5
# Among strong reflections a link's slow bias has this many times its variance, and a short memory.
ECHOES_NATS, ECHOES_FACTOR, ECHOES_MEMORY_S = -3.0, 3.0, 1.5
SHIFT_SIGMAS = (1.0, 1.0, 0.5)  # m, of a displaced anchor along x, y and z
SHIFT_WANDER = 0.02**2  # 1/s, times the shift squared: what a linear model of it leaves out

SLOW_BIAS_MEMORY_S = 8.0  # reflections and the antenna's pattern change as the tag moves
CALIBRATION_MEMORY_S = 3600.0  # delays and the scale follow the temperature
# Variances, as shares of `anchor_bias_sigma` squared:
ANCHOR_SHARE = 0.3  # each anchor's lasting bias: its delay, and the error of its place
LINK_SHARE = 1.0 - ANCHOR_SHARE  # each link's slow bias
COMMON_SHARE = LINK_SHARE  # a slow bias that all of one tag's links have besides
SCALE_PER_BIAS = 0.15  # 1/m: radios with 0.1 m of common bias err by 1.5 % of the distance
CALIBRATED_SHARES = (0.5, 0.2)  # of the sigmas of that bias and scale, after a calibration

UNCALIBRATED_SHARE = 0.5  # the odds of radios whose antenna delay was never set
UNCALIBRATED_SIGMA_M = 0.6  # and their common bias
UNCALIBRATED_SCALE = 0.04  # or their scale, where that comes to more
OWN_DELAY_SIGMA_M = 0.1  # and the bias that each anchor has besides

# Some error looks exactly like a shift of the tag, so no residual shows it and no averaging removes
# it: the antenna's pattern, the frame of the survey, and the lag of the host's stamp.
UNSEEN_SHARES = (0.6, 0.6, 1.2)  # of `anchor_bias_sigma` along x, y and z
UNSEEN_TAIL = 2.0  # these errors are not Gaussian: a protection level takes them this much larger
UNSEEN_LAG_PER_M = 0.5  # s for each metre of `anchor_bias_sigma`

WHITE_AFTER_S = 0.1  # an anchor's ranges that come faster than this share their noise
LEAST_NOISE = 0.4  # of the stated white variance, however quiet a site seems
HEIGHT_SIGMA_M = 0.05  # of a `height` that the user gave

# Qorvo's rule: a first path within 6 dB of the total power is in line of sight, and one more than
# 10 dB under it is not. Powers are rough, so they move the odds only so far.
_EVEN_ODDS_DB, _DB_PER_NAT, _MOST_NATS, _LEAST_NATS = 8.0, 1.5, 3.0, -1.0

_LEAST_VARIANCE = 1e-12  # in place of none, so that a covariance keeps its inverse
_MEDIAN_SQUARE = 0.455  # half of all z² lie under this
_NOISE_MEMORY = 200.0  # ranges
_NOISE_GAIN = 3.0  # about the inverse slope of that half against the log of the variance
_NOISY_M = 0.2  # the white sigma of the noisiest UWB
_LARGE_SQUARE = 1.0  # slow biases that mostly lie past this z² are larger than the model's
_SLOW_PACE = 0.5  # 1/s, the fastest that the log of their variance changes

Variance = TypeVar("Variance", float, Array)


class Noise(NamedTuple):
    """A site's variances, as multiples of the stated ones. They have no ceiling.

    Each seeks the factor at which half of the z² pass a mark, which faults hardly move.
    """

    white: float = 1.0
    slow: float = 1.0
    scale: float = 1.0  # of an excess, a wild range and a bias: noisy radios err more in every way
    ranges: float = 10.0  # how many `white` rests on

    def after_ranges(self, squares: Array, stated: float) -> "Noise":
        count = min(self.ranges + len(squares), _NOISE_MEMORY)
        lean = 2 * int(np.count_nonzero(squares > _MEDIAN_SQUARE)) - len(squares)
        white = self.white * math.exp(_NOISE_GAIN * lean / count)
        scale = max(math.sqrt(white * stated) / _NOISY_M, 1.0)
        return Noise(max(white, LEAST_NOISE), self.slow, scale, count)

    def after_biases(self, squares: Array, dt: float, least: float) -> "Noise":
        """`squares` has a row for each subfilter. While any of them fits, the model does."""
        lean = 2.0 * float((squares > _LARGE_SQUARE).mean(axis=1).min()) - 1.0
        slow = self.slow * math.exp(_SLOW_PACE * min(dt, 1.0) * lean)
        return self._replace(slow=max(slow, least, self.scale**2))


# A two-way position merely shifts by slow errors, but hyperbolas magnify them. So those are taken
# to be large until they have been seen to be small.
ONE_WAY_NOISE = Noise(slow=3.5)


class Learned(NamedTuple):
    """What is known of one tag's links."""

    calibration: Array  # the tag's bias, m, and the scale
    covariance: Array  # (2, 2)
    noise: Noise
    faulty: Mapping[str, float] = {}  # by anchor: the probability that it is blocked or wild
    shifts: Mapping[str, Array] = {}  # of a displaced anchor
    biases: Mapping[str, float] = {}  # by anchor: its own bias and its link's slow one


def uninformed(settings: Settings, calibrated: bool = False, noise: Noise | None = None) -> Learned:
    """What is known of a tag before its first range."""
    bias = settings.range_bias_sigma
    variances = np.array([bias, SCALE_PER_BIAS * min(bias, 0.2)]) ** 2
    variances *= np.square(CALIBRATED_SHARES) if calibrated else 1.0
    return Learned(np.zeros(2), np.diag(variances + _LEAST_VARIANCE), noise or Noise())


def fault_nats(faults: Faults) -> float:
    """The prior log odds of some lasting faults, against none."""
    wheels, gyro, height, anchor, swap, echoes = faults
    others = wheels + gyro + bool(anchor) + bool(swap)
    return FALSE_HEIGHT_NATS * height + ECHOES_NATS * echoes + LASTING_FAULT_NATS * others


def slow_variance(settings: Settings) -> float:
    """Of an anchor's bias and a link's slow bias together."""
    return settings.anchor_bias_sigma**2 + _LEAST_VARIANCE


def white_variance(sigma: float, settings: Settings) -> float:
    """A stated sigma is all of an error, its slow part too.

    But reflections also come and go in steps of that part's size. With less white noise than that,
    as the sigmas from `calibrate` would leave, a track takes each such step for being lost.
    """
    stated, slow = sigma * sigma, settings.anchor_bias_sigma**2
    return max(stated - slow, min(stated, slow))


def pose_variances(stated: Variance, noise: Noise, settings: Settings) -> Variance:
    """Each range's own error, for a cycle that has no history to tell its slow part by."""
    return max(noise.white, 1.0) * stated + noise.slow * slow_variance(settings)


def blockage_odds(rx_power: float, first_path_power: float) -> float:
    """The factor on a link's odds of being blocked, from how much power came by reflections."""
    weaker = rx_power - first_path_power
    if not (rx_power and first_path_power and abs(weaker) < np.inf):
        return 1.0
    return math.exp(min(max((weaker - _EVEN_ODDS_DB) / _DB_PER_NAT, _LEAST_NATS), _MOST_NATS))


def switch_chances(interval_s: Array, odds: Array) -> tuple[Array, Array]:
    """The chances that a clear link has become blocked in this time, and a blocked one clear."""
    blocking, clearing = odds / CLEAR_SPELL_S, 1.0 / (odds * BLOCKED_SPELL_S)
    rate = blocking + clearing
    settled = -np.expm1(-rate * interval_s) / rate
    return blocking * settled, clearing * settled


def log_clear(residual: Array, variance: Array) -> Array:
    """The log density of the residual of a clear link."""
    density: Array = -0.5 * (residual * residual / variance + np.log(2.0 * np.pi * variance))
    return density


def log_blocked(residual: Array, variance: Array, scale: float = 1.0) -> Array:
    """The same for a link with a new excess: the Gaussian convolved with the exponential."""
    mean = MEAN_EXCESS_M * scale
    ratio, scaled = np.sqrt(variance) / mean, residual / mean
    density: Array = log_ndtr(scaled / ratio - ratio) + 0.5 * ratio * ratio - scaled
    return density - math.log(mean)


def log_wild(residual: Array, scale: float = 1.0) -> Array:
    """The same for a wild range, times the share of such ranges."""
    width = WILD_WIDTH_M * scale
    density: Array = np.log(WILD_SHARE * width / np.pi / (width * width + residual * residual))
    return density


def new_excess(residual: Array, variance: Array, scale: float = 1.0) -> tuple[Array, Array]:
    """The mean and the variance of a new excess, given its residual: a truncated Gaussian."""
    sigma = np.sqrt(variance)
    cut = np.maximum(residual / sigma - sigma / (MEAN_EXCESS_M * scale), -30.0)
    hazard = np.exp(-0.5 * cut * cut - log_ndtr(cut)) / math.sqrt(math.tau)
    return sigma * (cut + hazard), variance * (1.0 - hazard * (hazard + cut))
