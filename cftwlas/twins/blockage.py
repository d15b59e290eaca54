"""The twin of tracking/blockage.py."""

import numpy as np

from cftwlas.backend import twin_of
from cftwlas.results import Array
from cftwlas.tracking import blockage as plain
from cftwlas.tracking.belief import Belief
from cftwlas.tracking.blockage import _MOST_SURPRISE
from cftwlas.tracking.measurements import Linearized
from cftwlas.twins.filter import project
from cftwlas.twins.support import Matrix, Stack, entry, invert


@twin_of(plain._surprises)
def surprises(belief: Belief, measured: Linearized) -> tuple[Array, Array]:
    alone, together = _surprises.run(belief.covariances, *measured)
    return alone, together


@entry
def _surprises(
    covariances: Stack, innovations: Matrix, jacobian: Stack, variances: Matrix
) -> tuple[Array, Array]:
    count, taken, size = jacobian.shape
    alone, together = np.zeros((count, taken)), np.zeros((count, taken))
    cross, spread = np.zeros((taken, size)), np.zeros((taken, taken))
    for h in range(count):
        project(covariances[h], jacobian[h], variances[h], cross, spread)
        for i in range(taken):
            alone[h, i] = innovations[h, i] ** 2 / spread[i, i]
        invert(spread)
        for i in range(taken):
            pull = 0.0
            for j in range(taken):
                pull += spread[i, j] * innovations[h, j]
            together[h, i] = np.minimum(pull * pull / spread[i, i], _MOST_SURPRISE)
    return alone, together
