"""The anchors and the settings, in the form that every cycle needs them."""

import copy
import functools
import math
from collections.abc import Sequence

import numpy as np

from cftwlas.estimator.error_model import (
    HEIGHT_SIGMA_M,
    UNSEEN_LAG_PER_M,
    UNSEEN_SHARES,
    slow_variance,
)
from cftwlas.estimator.mixture import Summary
from cftwlas.records import Anchor, Vector
from cftwlas.results import UNKNOWN_VARIANCE, Array, Motion
from cftwlas.settings import Settings

_SOFT_M = 0.6  # over which a height comes to count as past the anchors, or under the floor
_FAST_M_S = 30.0  # stands in for a `speed_sigma` of none
# The log odds for `tag_side`. A mirror image that fits a little better is luck. Where the user has
# not said, its chance stays above the risk that a protection level allows.
_SAID_SIDE_NATS, _USUAL_SIDE_NATS = 10.0, 4.5
# Anchors that all have a positive z were measured from the floor, and few tags are under that.
_UNDER_FLOOR_NATS = 7.0
_LOW_M = 1.1  # a tag is as often above anchors this low as below them; at twice that it is below
_CHECKED_SIGMAS = 5.0
_HEIGHT_PROTECTION_M = 0.5  # the least of a given height, since small ramps go unseen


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
        self.height_given = self.in_space and settings.height is not None
        # What gives a range and its time their meaning. Nothing learned outlives a change of it.
        self.meaning = (
            settings.height, settings.tag_side, settings.range_bias, settings.range_bias_sigma,
            settings.anchor_bias_sigma, settings.time_offset,
        )  # fmt: skip
        self._outermost = min((self.side * place[2] for place in self.places.values()), default=0.0)
        self._has_floor = self.in_space and all((a.z or 0.0) > 0 for a in anchors)
        # m². Where the anchors' own heights are a guess, so is every z.
        self._guessed_z = sum(a.sigma_z**2 for a in anchors) / max(len(anchors), 1) * self.in_space
        top = max((a.z or 0.0 for a in anchors), default=0.0)
        self._overhead = min(max(top / _LOW_M - 1.0, 0.0), 1.0) if self._has_floor else 1.0
        self.calibrated = all(a.range_scale for a in anchors)  # by `map` or `calibrate`
        self._unseen = np.diag(np.square(UNSEEN_SHARES) * self.free_axes)

    @functools.cached_property
    def unpinned(self) -> "Layout":
        """The same, with z solved for as a difference from the given height."""
        layout = copy.copy(self)
        layout.dims, layout.free_axes = 3, np.ones(3)
        return layout

    def side_nats(self, z: Array) -> Array:
        """The prior log odds of some heights. They choose between mirror images."""
        if self.dims == 2:
            return np.zeros(len(z))
        beyond = np.clip((self._outermost - self.side * z) / _SOFT_M + 0.25, 0.0, 1.0)
        if self.settings.tag_side != "auto":
            return -_SAID_SIDE_NATS * beyond
        under = np.clip(-(z + self.height) / _SOFT_M, 0.0, 1.0) * self._has_floor
        nats: Array = -_USUAL_SIDE_NATS * self._overhead * beyond - _UNDER_FLOOR_NATS * under
        return nats

    def unseen_covariance(self, slow: float, velocity: Array | None = None) -> Array:
        """What every position's covariance takes on for the errors that no range shows."""
        covariance: Array = self._unseen * (slow * slow_variance(self.settings))
        if velocity is not None:
            lag = velocity * (UNSEEN_LAG_PER_M * self.settings.anchor_bias_sigma)
            covariance += lag[:, None] * lag
        if self.dims == 2:
            covariance[2, 2] += HEIGHT_SIGMA_M**2
        return covariance

    def distance(self, name: str, position: Sequence[float]) -> float:
        """From an anchor to a position in the anchors' frame."""
        x, y, z = self.places[name]
        return math.hypot(x - position[0], y - position[1], z + self.height - position[2])

    def motion(self, summary: Summary, has_velocity: bool) -> Motion:
        """An estimate of position and velocity, in the anchors' frame."""
        mean, covariance, protection, protection_z = summary
        x, y, z, vx, vy, vz = mean.tolist()
        if self.height_given:  # which is only as sure as the ranges can check it
            covariance[2, 2] = max(covariance[2, 2], (protection_z / _CHECKED_SIGMAS) ** 2)
            covariance[5, 5] += HEIGHT_SIGMA_M**2 * has_velocity
            protection_z = max(protection_z, _HEIGHT_PROTECTION_M)
        elif self.dims == 2:  # z and its rate stand apart, with the variances that they mean
            covariance[2::3] = covariance[:, 2::3] = 0.0
            covariance[2, 2] = HEIGHT_SIGMA_M**2 if self.has_z else UNKNOWN_VARIANCE
            covariance[5, 5] = covariance[2, 2] if has_velocity else UNKNOWN_VARIANCE
            protection_z = _HEIGHT_PROTECTION_M if self.has_z else math.inf
        covariance[2, 2] += self._guessed_z
        protection_z += 3.0 * math.sqrt(self._guessed_z)
        return Motion(
            (x, y, z + self.height), (vx, vy, vz), covariance, self.has_z, has_velocity,
            protection, protection_z,
        )  # fmt: skip
