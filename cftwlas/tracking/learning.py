"""What a track learns of the links: the site's noise, each tag's bias, and what is blocked."""

import math
from typing import NamedTuple

import numpy as np

from cftwlas.error_model import LEAST_NOISE, Calibration
from cftwlas.mixture import Mixture, moments
from cftwlas.results import Array
from cftwlas.tracking.estimate import Estimate
from cftwlas.tracking.states import Key

_MEDIAN_SQUARE = 0.455  # half of all z² lie under this
_MEMORY = 200.0  # ranges
_GAIN = 3.0  # about the inverse slope of that half against the log of the variance
_MOST_NOISE = 1e4


class Noise(NamedTuple):
    """The white variance, as a multiple of the stated one."""

    factor: float = 1.0
    weight: float = 10.0  # in ranges

    def after(self, surprises: Array) -> "Noise":
        """Seeks the factor at which half of the z² pass their median, which faults hardly move."""
        weight = min(self.weight + len(surprises), _MEMORY)
        lean = 2 * int((surprises > _MEDIAN_SQUARE).sum()) - len(surprises)
        factor = self.factor * math.exp(_GAIN * lean / weight)
        return Noise(min(max(factor, LEAST_NOISE), _MOST_NOISE), weight)


def calibration_of(estimate: Estimate, tag: str, noise: float, notable_m: float) -> Calibration:
    """A link counts as blocked where its excess is over `notable_m`."""
    (weights, means, covariances), states = estimate.belief.mixture, estimate.states
    rows = np.array([states.index[Key("tag", tag)], states.index[Key("scale")]])
    mean, covariance = moments(
        Mixture(weights, means[:, rows], covariances[:, rows[:, None], rows])
    )
    chances = (weights @ (np.abs(means) > notable_m)).tolist()
    blocked = {link[1]: chances[at[-1]] for link, at in states.columns.items() if link[0] == tag}
    return Calibration(mean, covariance, noise, blocked)
