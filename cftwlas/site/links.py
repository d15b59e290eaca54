"""Anchors that range to each other: one range for each pair, and its term in a fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cftwlas.results import Array, Indices
from cftwlas.site.locate import lengths
from cftwlas.site.model import LINK
from cftwlas.site.solver import Rows, Slope, State, ranging, robust_sigma

OBSTRUCTED_SHARE = 0.1  # of the links between anchors, which hang above the passers-by
_POOLING = 4  # the scatter that is typical of the site counts as this many samples of each link

loss = partial(ranging, share=OBSTRUCTED_SHARE)


class Links(NamedTuple):
    first: Indices
    second: Indices
    ranges: Array
    sigmas: Array  # what averaging left of each link's own scatter

    @classmethod
    def of(
        cls, samples: Mapping[tuple[str, str], Sequence[float]], ids: Sequence[str], sigma: float
    ) -> "Links | None":
        """From the ranges of each pair of ids, in either direction. `sigma` is that of one."""
        index = {name: number for number, name in enumerate(ids)}
        pairs: dict[tuple[int, ...], list[float]] = {}
        for ends, ranges in samples.items():
            if ends[0] != ends[1] and all(name in index for name in ends):
                pairs.setdefault(tuple(sorted(index[name] for name in ends)), []).extend(ranges)
        if not pairs:
            return None
        rows = [(*ends, *summary(pairs[ends])) for ends in sorted(pairs)]
        first, second, means, scatters, counts = np.transpose(rows)
        typical = np.median(scatters[counts > _POOLING]) if (counts > _POOLING).any() else sigma
        variances = (counts * scatters**2 + _POOLING * typical**2) / (counts + _POOLING)
        # A link that wanders far more than the others does so between paths, which no mean undoes.
        wandering = np.maximum(variances - (2 * typical) ** 2, 0.0)
        sigmas = np.sqrt(variances / counts + wandering)
        return cls(first.astype(int), second.astype(int), means, sigmas)

    def rows(self, state: State) -> Rows:
        """Their bias is not a tag's, which has its own delay."""
        first, second = self.first, self.second
        offsets = state["anchors"][first] - state["anchors"][second]
        distance = lengths(offsets) + 1e-9
        slopes: list[Slope] = [("link_bias", 0, 1.0), ("scale", 0, distance)]
        for k, unit in enumerate(offsets.T / distance):
            slopes += [("anchors", 3 * first + k, unit), ("anchors", 3 * second + k, -unit)]
        residual = self.ranges - (1 + state["scale"]) * distance - state["link_bias"]
        bends = [("anchors", 3 * end + 2, 1 / distance) for end in (first, second)]
        return Rows(residual, np.hypot(self.sigmas, state["link"]), slopes, loss, LINK, bends)


def summary(ranges: Sequence[float]) -> tuple[float, float, int]:
    """The mean of those near their median, their scatter, and their number."""
    values = np.array(ranges)
    deviations = np.abs(values - np.median(values))
    scatter = robust_sigma(deviations)
    near = values[deviations <= 4 * scatter + 0.02]  # radios that round give a scatter of zero
    return float(near.mean()), scatter, len(near)
