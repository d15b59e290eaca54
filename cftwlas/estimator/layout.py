"""The anchors and the settings, in the form that every cycle needs them."""

import math
from collections.abc import Sequence

import numpy as np

from cftwlas.estimator.error_model import HEIGHT_SIGMA_M
from cftwlas.estimator.mixture import Summary
from cftwlas.records import Anchor, Vector
from cftwlas.results import UNKNOWN_VARIANCE, Array, Flags, Motion
from cftwlas.settings import Settings

_ONE_LEVEL_M = 0.3  # anchors within this of the highest are on the ceiling with it
_FAST_M_S = 30.0  # stands in for a `speed_sigma` of none
# The log odds for `tag_side`. A mirror image that fits a little better is luck. Where the user has
# not said, its chance stays above the risk that a protection level allows.
_SAID_SIDE_NATS, _USUAL_SIDE_NATS = 10.0, 4.5
_HEIGHT_PROTECTION_M = 0.5  # a given height is off by less, ramps and kerbs included


class Layout:
    """Where the tag's z is known, or there is none, `places` have their z relative to it."""

    def __init__(self, anchors: Sequence[Anchor], settings: Settings) -> None:
        self.settings = settings
        self.anchors = {anchor.id: anchor for anchor in anchors}
        self.in_space = all(anchor.z is not None for anchor in anchors)
        self.dims = 3 if self.in_space and settings.height is None else 2
        self.free_axes = np.array([1.0, 1.0, self.dims == 3])
        self.has_z = self.in_space or settings.height is not None
        self.height = settings.height or 0.0
        self.speed_sigma = settings.speed_sigma or _FAST_M_S
        self.places: dict[str, Vector] = {
            a.id: (a.x, a.y, a.z - self.height if self.in_space and a.z is not None else 0.0)
            for a in anchors
        }
        self.side = 1.0 if settings.tag_side == "above" else -1.0
        self.side_nats = _USUAL_SIDE_NATS if settings.tag_side == "auto" else _SAID_SIDE_NATS
        # What gives a range and its time their meaning. Nothing learned outlives a change of it.
        self.meaning = (
            settings.height, settings.tag_side, settings.range_bias, settings.range_bias_sigma,
            settings.anchor_bias_sigma, settings.time_offset,
        )  # fmt: skip
        self._outermost = min((self.side * place[2] for place in self.places.values()), default=0.0)

    def beyond_anchors(self, z: Array) -> Flags:
        """Whether a height is past all anchors, on the side where `tag_side` says no tag is."""
        return self.side * z < self._outermost + _ONE_LEVEL_M

    def distance(self, name: str, position: Sequence[float]) -> float:
        """From an anchor to a position in the anchors' frame."""
        x, y, z = self.places[name]
        return math.hypot(x - position[0], y - position[1], z + self.height - position[2])

    def motion(self, summary: Summary, has_velocity: bool) -> Motion:
        """An estimate of position and velocity, in the anchors' frame."""
        mean, covariance, protection, protection_z = summary
        x, y, z, vx, vy, vz = mean.tolist()
        if self.dims == 2:  # z and its rate stand apart, with the variances that they mean
            covariance[2::3] = covariance[:, 2::3] = 0.0
            covariance[2, 2] = HEIGHT_SIGMA_M**2 if self.has_z else UNKNOWN_VARIANCE
            covariance[5, 5] = covariance[2, 2] if has_velocity else UNKNOWN_VARIANCE
            protection_z = _HEIGHT_PROTECTION_M if self.has_z else math.inf
        return Motion(
            (x, y, z + self.height), (vx, vy, vz), covariance, self.has_z, has_velocity,
            protection, protection_z,
        )  # fmt: skip
