"""Which entry of the state is what. First comes the motion, then the errors of the ranges."""

import copy
import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator import error_model
from cftwlas.estimator.belief import Belief
from cftwlas.estimator.error_model import (
    CALIBRATION_MEMORY_S,
    ECHOES_FACTOR,
    ECHOES_MEMORY_S,
    SLOW_BIAS_MEMORY_S,
    Noise,
)
from cftwlas.estimator.layout import Layout
from cftwlas.results import Array, Indices

# The heading is the free vector (cos, sin) of the yaw. Motion and lever arms are linear in it, so
# it can start at zero, and no first guess is needed. Its length takes up the wheels' scale.
POSITION, VELOCITY, HEADING = slice(0, 3), slice(3, 6), slice(6, 8)
TURN_RATE, TURN_SCALE, GYRO_BIAS, VEER = 8, 9, 10, 11
POINT_SIZE, BODY_SIZE = 6, 12  # a lone tag has no heading
# From this many times the anchors' own distance from their plane, a point in that plane fits worse
# than the mirror image does.
_TWO_SIDED = 4.0

Link = tuple[str, str]  # a tag and an anchor


class Key(NamedTuple):
    kind: str  # "shift", "scale", "tag", "common", "anchor", "slow" or "excess"
    tag: str = ""
    anchor: str = ""


# The shift is that of the one anchor which a subfilter takes to be displaced.
_FIRST_KEYS = *(Key("shift", "", axis) for axis in "xyz"), Key("scale")


def keys_of(link: Link) -> tuple[Key, ...]:
    """The errors that add to one link's range. The excess is last."""
    tag, anchor = link
    shared = Key("tag", tag), Key("common", tag), Key("anchor", "", anchor)
    return *shared, Key("slow", tag, anchor), Key("excess", tag, anchor)


class Plane(NamedTuple):
    """The plane (in 2D, the line) that is nearest to some anchors: normal · p = level."""

    normal: Array
    level: float
    two_sided_from: float  # m, the least distance from it at which a mirror image is another place

    def height_of(self, position: Array) -> float:
        return float(self.normal @ position) - self.level


class States:
    """The layout for some links. Each error is a Gauss-Markov process about zero."""

    def __init__(
        self, motion_size: int, links: Sequence[Link], layout: Layout, noise: Noise
    ) -> None:
        self.motion_size, self._dims, settings = motion_size, layout.dims, layout.settings
        self.places = [layout.places[name] for name in dict.fromkeys(name for _, name in links)]
        self.few = len(self.places) <= 4  # so that in space at most one is to spare
        self._extent = float(np.ptp(self.places, axis=0).max()) or np.inf  # m, of those anchors
        self.centre: list[float] = np.mean(self.places, axis=0)[:2].tolist()
        keys = dict.fromkeys([*_FIRST_KEYS, *(key for link in links for key in keys_of(link))])
        self.index = {key: row for row, key in enumerate(keys, motion_size)}
        self.columns = {link: [self.index[key] for key in keys_of(link)] for link in links}
        self.shift, self.scale = slice(motion_size, motion_size + 3), motion_size + 3
        self.size = motion_size + len(keys)
        self._last: tuple[object, Indices, Array] | None = None

        bias, scale = error_model.uninformed(settings, layout.calibrated).covariance.diagonal()
        processes = {  # a variance, a share of the slow variance, and the memory
            "scale": (scale, 0.0, CALIBRATION_MEMORY_S),
            "tag": (bias, 0.0, CALIBRATION_MEMORY_S),
            "common": (0.0, error_model.COMMON_SHARE, SLOW_BIAS_MEMORY_S),
            "anchor": (0.0, error_model.ANCHOR_SHARE, CALIBRATION_MEMORY_S),
            "slow": (0.0, error_model.LINK_SHARE, SLOW_BIAS_MEMORY_S),
        }
        kinds = [""] * motion_size + [key.kind for key in keys]
        table = np.array([[processes.get(kind, (0.0, 0.0, np.inf)) for kind in kinds]] * 2)
        echoing = 0.0, ECHOES_FACTOR * error_model.LINK_SHARE, ECHOES_MEMORY_S
        table[1, [kind == "slow" for kind in kinds]] = echoing
        self._fixed, self._slow = table[..., 0], table[..., 1] * error_model.slow_variance(settings)
        self.variances = self._variances(noise)  # (2, n): without echoes, and with them
        self.rates: Array = 1.0 / table[..., 2]

    def with_noise(self, noise: Noise) -> "States":
        states = copy.copy(self)
        states.variances = self._variances(noise)
        return states

    def _variances(self, noise: Noise) -> Array:
        variances: Array = noise.scale**2 * self._fixed + noise.slow * self._slow
        return variances

    def outside(self, mean: Array) -> bool:
        """Whether a state's position is far outside these anchors."""
        return math.dist(mean[:2].tolist(), self.centre) > self._extent

    @functools.cached_property
    def plane(self) -> Plane:
        places, normal = np.array(self.places), np.zeros(3)
        centred = (places - places.mean(axis=0))[:, : self._dims]
        squares, axes = np.linalg.eigh(centred.T @ centred / len(places))
        normal[: self._dims] = axes[:, 0]
        level = float(normal @ places.mean(axis=0))
        return Plane(normal, level, _TWO_SIDED * math.sqrt(abs(squares[0])))

    def bias_of(self, tag: str) -> int:
        return self.index[Key("tag", tag)]

    def errors_of(self, tag: str, anchors: tuple[str, ...]) -> tuple[Indices, Array]:
        """For each link: where its `keys_of` are, and the row that sums them."""
        if self._last is None or self._last[0] != (tag, anchors):
            columns = np.array([self.columns[tag, anchor] for anchor in anchors])
            sums = np.zeros((len(anchors), self.size))
            sums[np.arange(len(anchors))[:, None], columns] = 1.0
            self._last = (tag, anchors), columns, sums
        return self._last[1:]

    def slow_squares(self, means: Array, echoes: list[int]) -> Array:
        """For each link, z² of the slow bias in some states: its own and its anchor's."""
        anchor, slow = np.array(list(self.columns.values())).T[2:4]
        squares: Array = (means[:, anchor] + means[:, slow]) ** 2
        return squares / (self.variances[:, anchor] + self.variances[:, slow])[echoes]

    def shared_with(self, other: "States", but: Collection[str] = ()) -> tuple[Indices, Indices]:
        """Where the entries that both layouts have are, here and there."""
        keys = [key for key in self.index if key in other.index and key.kind not in but]
        motion = list(range(self.motion_size))
        here, there = (motion + [one.index[key] for key in keys] for one in (self, other))
        return np.array(here), np.array(there)


def rearranged(belief: Belief, old: States, new: States) -> Belief:
    """The belief in another layout. What is new to it starts at its prior, and clear."""
    source, target = old.shared_with(new)
    count = len(belief.weights)
    means, wanders = np.zeros((2, count, new.size))
    covariances = np.tile(np.diag(new.variances[0]), (count, 1, 1))
    means[:, target], wanders[:, target] = belief.means[:, source], belief.wanders[:, source]
    covariances[:, target[:, None], target] = belief.covariances[:, source[:, None], source]
    # A robot's radios are of one make, so a tag's bias starts from that of the tag before it.
    first, *others = (key for key in (*old.index, *new.index) if key.kind == "tag")
    for key in others if first in new.index else ():
        if key not in old.index:
            known, row = new.index[first], new.index[key]
            means[:, row] = means[:, known]
            covariances[:, row] += covariances[:, known]
            covariances[:, :, row] += covariances[:, :, known]
    return belief._replace(means=means, covariances=covariances, wanders=wanders)
