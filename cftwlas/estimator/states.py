"""Which entry of the state is what. First comes the motion, then the errors of the ranges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.estimator import error_model
from cftwlas.estimator.belief import Belief, Rows
from cftwlas.estimator.error_model import CALIBRATION_MEMORY_S, SLOW_BIAS_MEMORY_S
from cftwlas.estimator.layout import Layout
from cftwlas.results import Array

# The heading is the free vector (cos, sin) of the yaw. Motion and lever arms are linear in it, so
# it can start at zero, and no first guess is needed. Its length takes up the wheels' scale.
POSITION, VELOCITY, HEADING = slice(0, 3), slice(3, 6), slice(6, 8)
TURN_RATE, TURN_SCALE, GYRO_BIAS, VEER = 8, 9, 10, 11
POINT_SIZE, BODY_SIZE = 6, 12  # a lone tag has no heading

Link = tuple[str, str]  # a tag and an anchor


class Key(NamedTuple):
    kind: str  # "scale", "tag", "common", "anchor", "slow" or "excess"
    tag: str = ""
    anchor: str = ""


def keys_of(link: Link) -> tuple[Key, ...]:
    """The errors of one link's range. The scale is first, and the excess is last."""
    tag, anchor = link
    shared = Key("scale"), Key("tag", tag), Key("common", tag), Key("anchor", "", anchor)
    return *shared, Key("slow", tag, anchor), Key("excess", tag, anchor)


class States:
    """The layout for some links. Each error is a Gauss-Markov process about zero."""

    def __init__(self, motion_size: int, links: Sequence[Link], layout: Layout) -> None:
        self.motion_size, settings = motion_size, layout.settings
        self.places = [layout.places[anchor] for anchor in {anchor for _, anchor in links}]
        self.extent = float(np.ptp(self.places, axis=0).max()) or np.inf  # m, of those anchors
        self.centre: list[float] = np.mean(self.places, axis=0)[:2].tolist()
        keys = dict.fromkeys(key for link in links for key in keys_of(link))
        self.index = {key: row for row, key in enumerate(keys, motion_size)}
        self.columns = {link: [self.index[key] for key in keys_of(link)] for link in links}
        self.size = motion_size + len(keys)

        bias, scale = error_model.uninformed(settings).covariance.diagonal()
        slow = error_model.slow_variance(settings)
        processes = {
            "scale": (scale, CALIBRATION_MEMORY_S),
            "tag": (bias, CALIBRATION_MEMORY_S),
            "common": (slow * error_model.COMMON_SHARE, SLOW_BIAS_MEMORY_S),
            "anchor": (slow * error_model.ANCHOR_SHARE, CALIBRATION_MEMORY_S),
            "slow": (slow * error_model.LINK_SHARE, SLOW_BIAS_MEMORY_S),
            "excess": (0.0, np.inf),
        }
        table = np.array([(0.0, np.inf)] * motion_size + [processes[key.kind] for key in keys])
        self.variances: Array = table[:, 0]
        self.rates: Array = 1.0 / table[:, 1]

    def columns_of(self, links: Sequence[Link]) -> Rows:
        """For each link, where its `keys_of` are."""
        return np.array([self.columns[link] for link in links])

    def shared_with(self, other: "States", but: str = "") -> tuple[Rows, Rows]:
        """Where the entries that both layouts have are, here and there."""
        keys = [key for key in self.index if key in other.index and key.kind != but]
        motion = list(range(self.motion_size))
        here, there = (motion + [one.index[key] for key in keys] for one in (self, other))
        return np.array(here), np.array(there)


def rearranged(belief: Belief, old: States, new: States) -> Belief:
    """The belief in another layout. What is new to it starts at its prior, and clear."""
    source, target = old.shared_with(new)
    count = len(belief.weights)
    means, blocked = np.zeros((2, count, new.size))
    covariances = np.tile(np.diag(new.variances), (count, 1, 1))
    means[:, target], blocked[:, target] = belief.means[:, source], belief.blocked[:, source]
    covariances[:, target[:, None], target] = belief.covariances[:, source[:, None], source]
    # A robot's radios are of one make, so a tag's bias starts from that of the tag before it.
    first, *others = (key for key in (*old.index, *new.index) if key.kind == "tag")
    for key in others if first in new.index else ():
        if key not in old.index:
            known, row = new.index[first], new.index[key]
            means[:, row] = means[:, known]
            covariances[:, row] += covariances[:, known]
            covariances[:, :, row] += covariances[:, :, known]
    return belief._replace(means=means, covariances=covariances, blocked=blocked)
