"""One tag's ranges as arrays: what the front end hands to the pose and to the track."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from cftwlas.results import Array


class Ranges(NamedTuple):
    """m ranges, in metres and seconds."""

    tag: str
    anchors: list[str]
    places: Array  # (m, 3), in the frame of `Layout.places`
    values: Array
    variances: Array  # of the white noise that is stated for each
    delays: Array  # from the cycle's time to the instant that each holds for
    odds: Array  # what the radio's powers multiply each link's odds of blockage by
    # (m, k): one column for each error that several ranges share, such as a clock's, at one sigma.
    shared: Array
    # Whether all are off by one unknown offset, as when the tag only sends or only listens. That
    # is then the last column of `shared`.
    one_way: bool = False
    least_slow: float = 1.0  # the factor on the slow variance that this kind of system always has

    @property
    def log_chance(self) -> float:
        """The log density of these ranges, if they had nothing to do with the anchors."""
        sizes = sorted(np.abs(self.values).tolist())
        each = -math.log(sizes[len(sizes) // 2] + 1.0)
        return each * (len(sizes) - self.one_way) + self.log_offset

    @property
    def log_offset(self) -> float:
        """The log density of the unknown offset, which every explanation pays alike."""
        return -math.log(math.sqrt(2.0 * math.pi) * self.shared[0, -1]) if self.one_way else 0.0

    @property
    def mean_variance(self) -> float:
        return float(sum(self.variances.tolist())) / len(self.variances)

    def reach_from(self, position: Array) -> float:
        """The anchors' mean distance."""
        point = position.tolist()
        return (
            sum(math.dist(place, point) for place in self.places.tolist()) / len(self.places) + 1e-9
        )

    def rows(self, chosen: NDArray[np.intp]) -> "Ranges":
        anchors = [self.anchors[row] for row in chosen]
        return Ranges._make((self.tag, anchors, *(one[chosen] for one in self[2:8]), *self[8:]))

    def swapped(self, pair: Sequence[str]) -> "Ranges":
        """With two of its anchors in each other's places."""
        if not (pair and set(pair) <= set(self.anchors)):
            return self
        other = dict(zip(pair, reversed(pair)))
        rows = [self.anchors.index(other.get(name, name)) for name in self.anchors]
        return self._replace(places=self.places[rows])

    @staticmethod
    def joined(cycles: Sequence[tuple[float, "Ranges"]]) -> "Ranges":
        """Several cycles as one, each given with its own time less that of the whole."""
        parts = [one._replace(delays=one.delays + later) for later, one in cycles]
        arrays = (np.concatenate(columns) for columns in zip(*(one[2:7] for one in parts)))
        anchors = [anchor for one in parts for anchor in one.anchors]
        shared = block_diag(*(one.shared for one in parts))
        return Ranges._make((parts[0].tag, anchors, *arrays, shared, False, 1.0))
