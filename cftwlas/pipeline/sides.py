"""Ranges from a line or a plane of anchors fit a position and its mirror image alike.

A track knows which of the two is true from an earlier fix that had no such doubt, for as long as
it stays clear of those anchors. It may then rule the other one out.
"""

import math

import numpy as np

from cftwlas.pipeline.fit_kernels import AMBIGUOUS
from cftwlas.pipeline.integrity import Checked, Fit, mirror_spread
from cftwlas.pipeline.track_filter import Step
from cftwlas.results import Status
from cftwlas.solver.kernel import Array

_CLEAR = 3.0  # σ from the anchors' plane, within which the tag may have crossed it
_EVEN_ODDS = 0.05  # a mirror image with this chance fits the cycle as well as the fix does


class Side:
    """What one track knows. `ghost` is the covariance that stands for its own mirror image."""

    def __init__(self) -> None:
        self._known = False
        self._witness: Fit | None = None  # the last fix without doubt, until doubt arises
        self._doubted: Fit | None = None  # the fix that the ghost comes from
        self._moved = 0.0  # m at most, since then
        self.ghost: Array | None = None

    def confirm(self, fit: Fit) -> None:
        """The track agrees with a fix that has no mirror image."""
        self._known, self._witness, self._doubted, self.ghost = True, fit, None, None

    def doubt(self, fit: Fit) -> None:
        """The track cannot tell this fix from its mirror image."""
        self._known, self._doubted, self._moved = False, fit, 0.0
        self.ghost = mirror_spread(fit)

    def move(self, distance: float) -> None:
        self._moved += distance

    def choose(self, checked: Checked, last: Step, reach: float) -> Checked:
        """An ambiguous cycle, less the solution that the track rules out.

        `reach` is how far the tag can have moved since `last`. A position that the cycle gives by
        itself is kept or withheld, and never exchanged for the other.
        """
        fit, alone = checked.fit, checked.one_sided
        if fit is None or alone is None:
            return checked
        side = _side_of(last, fit, reach)
        if self._witness is not None:  # it may have stood in the very plane
            self._known, self._witness = _side_of(self._witness, fit, 0.0) == side, None
        if not (side and (self._known or self._both_on(side, fit, reach))):
            self.doubt(fit)
            return checked
        if side > 0:
            return alone
        if checked.status is Status.BAD_GEOMETRY and fit.doubt > _EVEN_ODDS and not fit.left_out:
            return alone._replace(fit=_mirrored(fit))
        return checked._replace(status=Status.BAD_GEOMETRY)

    def _both_on(self, side: int, fit: Fit, reach: float) -> bool:
        """Other anchors make another plane, of which the track and its ghost may share a side."""
        doubted, reach = self._doubted, reach + self._moved
        return doubted is not None and all(
            _side_of(one, fit, reach) == side for one in (doubted, _mirrored(doubted))
        )


def nearer_to_image(fit: Fit, step: Step) -> bool:
    return fit.doubt > 0 and _height(step, fit) < 0


def is_ambiguous(fit: Fit) -> bool:
    return fit.doubt > AMBIGUOUS


def _height(point: Fit | Step, fit: Fit) -> float:
    """The distance from the plane between a fix and its image, positive on the fix's side."""
    along = (point.x - fit.x) * fit.image_x + (point.y - fit.y) * fit.image_y
    along += (point.z - fit.z) * fit.image_z
    length = math.hypot(fit.image_x, fit.image_y, fit.image_z)
    return length / 2 - along / length


def _normal(fit: Fit) -> Array:
    image = np.array((fit.image_x, fit.image_y, fit.image_z))
    normal: Array = image / math.hypot(*image)
    return normal


def _side_of(point: Fit | Step, fit: Fit, reach: float) -> int:
    """1 on the side of the fix, -1 on that of its image, and 0 near the plane between them."""
    height, normal = _height(point, fit), _normal(fit)
    margin = reach + _CLEAR * math.sqrt(abs(normal @ point.covariance[:3, :3] @ normal))
    return (height > margin) - (height < -margin)


def _mirrored(fit: Fit) -> Fit:
    normal, covariance = _normal(fit), fit.covariance.copy()
    reflection = np.eye(3) - 2.0 * np.outer(normal, normal)
    reflected = reflection @ covariance[:3, :3] @ reflection
    covariance[:3, :3] = (reflected + reflected.T) / 2
    return fit._replace(
        x=fit.x + fit.image_x, y=fit.y + fit.image_y, z=fit.z + fit.image_z, covariance=covariance,
        image_x=-fit.image_x, image_y=-fit.image_y, image_z=-fit.image_z,
    )  # fmt: skip
