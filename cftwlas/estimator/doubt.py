"""Three ways in which a track can be wrong as a whole, which its own hypotheses would not show.

It may be lost, as when the tag is carried off. It may be the mirror image of the truth, since
ranges from a line or a plane of anchors fit both alike. And its first impression may be false: a
link that was blocked all along looks like a shift of the tag, until the tag moves. Cycles that
merely repeat each other are no evidence against the last two.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cftwlas.estimator.error_model import NONSENSE_SHARE
from cftwlas.estimator.explanations import Explanations
from cftwlas.estimator.matrices import log_determinant
from cftwlas.estimator.mixture import FAINTEST, Mixture
from cftwlas.estimator.ranges import Ranges
from cftwlas.results import Array, Flags

_LOST_SHARE = 1e-9  # of all cycles, those in which a tag leaps to any one other place
_RIVAL_NATS = 1.5  # for each axis: how much worse than its fit a rival track would have predicted
_MOVED_SHARE = 0.25  # of the mean range: from here on, the anchors are seen from another place


class Doubt(NamedTuple):
    origin: Array | None  # where the track began, until it has moved away from there
    lost_nats: float = -math.inf  # the log odds that the track is lost
    mirrored: float = 1.0  # the probability that it is on the wrong side

    def after(
        self, log_likelihood: float, ranges: Ranges, found: Explanations | None, dims: int
    ) -> "Doubt":
        """Weighs how well the track predicted a cycle against how well a fresh one would have."""
        if found is None:  # a garbled cycle would do as well, so only several in a row count
            rival = min(ranges.log_chance, log_likelihood - math.log(NONSENSE_SHARE))
        else:
            hill = log_determinant(math.tau * found.covariances[found.best, :dims, :dims])
            rival = found.log_evidence - 0.5 * hill - _RIVAL_NATS * dims
        prior = np.logaddexp(self.lost_nats, math.log(_LOST_SHARE))
        return Doubt(self.origin, float(prior + rival - log_likelihood), self.mirrored)

    def at(self, position: Array, reach: float) -> "Doubt":
        if self.origin is None or math.dist(position, self.origin) < _MOVED_SHARE * reach:
            return self
        return self._replace(origin=None)

    def sided(self, found: Explanations, same_side: Array, wild: bool) -> "Doubt":
        """A cycle with no mirror image settles the side, until the tag nears the anchors' plane.

        A cycle with a fault, be it one that only the track finds `wild`, raises no new doubt.
        """
        if not found.mirrored:
            return Doubt(self.origin, self.lost_nats, 0.0)
        across = found.weights @ ((1.0 - same_side) * _same_anchors(found))
        side = 1.0 if wild or found.left_out[found.best].any() else same_side[found.best]
        return self._replace(mirrored=float(min(across, max(self.mirrored, min(side, 1.0 - side)))))

    def rivals(
        self, found: Explanations, same_side: Array, position: Array, presuming: bool, wild: bool
    ) -> Mixture | None:
        """The explanations that the track cannot rule out, as offsets from its position.

        It is `presuming` if its first impression needs a fault that it did not see begin.
        """
        chance = 0.5 if presuming else math.exp(min(self.lost_nats, 0.0))
        if chance <= FAINTEST and not found.mirrored:
            return None
        mirrors = _same_anchors(found) & (self.mirrored > FAINTEST and not wild)
        unsettled = (self.origin is not None) | mirrors
        weights = found.weights * np.maximum(chance, unsettled & (same_side < 0.5))
        kept = weights > FAINTEST
        if not kept.any():
            return None
        offsets = np.zeros((kept.sum(), 6))
        offsets[:, :3] = found.means[kept, :3] - position
        return Mixture(weights[kept], offsets, found.covariances[kept])


def _same_anchors(found: Explanations) -> Flags:
    same: Flags = (found.left_out == found.left_out[found.best]).all(axis=1)
    return same


def on_same_side(found: Explanations, track: Mixture) -> Array:
    """For each explanation, the probability that the track is on its side of its anchors."""
    if not found.mirrored:
        return np.ones(len(found.weights))
    normals, levels = found.planes[:, :3], found.planes[:, 3]
    sigmas = np.sqrt((normals @ track.covariances[0, :3, :3] * normals).sum(axis=1))
    return np.where(
        normals.any(axis=1), ndtr((normals @ track.means[0, :3] - levels) / sigmas), 1.0
    )
