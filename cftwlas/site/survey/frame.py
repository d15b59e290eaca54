"""The survey's frame: what the known coordinates fix of it, and the convention for the rest."""

from dataclasses import dataclass

import numpy as np

from cftwlas.results import Array
from cftwlas.site.frame import ROBUST_ROUNDS, motions, robust_weights
from cftwlas.site.locate import lengths

_APART = 0.2  # m: known coordinates that differ by less set no direction
_CLEARLY_OFF = 0.2  # of the layout's extent: far enough from a point or an axis to set a direction


@dataclass(frozen=True)
class Freedom:
    """What the known coordinates leave to convention."""

    pinned: bool  # x and y of two anchors are known: the plan view is the user's own
    levelled: bool  # three heights are known: z is vertical

    @classmethod
    def left_by(cls, known: Array) -> "Freedom":
        plan = known[~np.isnan(known[:, :2]).any(axis=1), :2]
        pinned = len(plan) >= 2 and lengths(plan - plan[0]).max() > _APART
        return cls(bool(pinned), int((~np.isnan(known[:, 2])).sum()) >= 3)

    @property
    def axes(self) -> int:
        """How many of x, y, z a layout may be turned and mirrored in, and stay the same."""
        return 0 if self.pinned else 2 if self.levelled else 3


def superpose(moving: Array, fixed: Array, axes: int, robust: bool = False) -> Array:
    """`moving`, shifted, turned and mirrored in its first `axes` coordinates onto `fixed`.

    With `robust`, anchors that differ much count less, so that they stand out from the others.
    """
    result = moving.copy()
    weights = np.ones(len(moving))
    source, target = moving[:, :axes], fixed[:, :axes]
    for _ in range(0 if not axes else ROBUST_ROUNDS if robust else 1):
        weights /= weights.sum()
        centred, centre = source - weights @ source, weights @ target
        left, _, right = np.linalg.svd((centred.T * weights) @ (target - centre))
        result[:, :axes] = centred @ left @ right + centre
        weights = robust_weights(lengths(result - fixed) ** 2)
    return result


def place(shape: Array, known: Array) -> Array:
    """`shape`, turned about z and shifted, but not mirrored, to where it best meets `known`."""
    yaws = np.linspace(0, 2 * np.pi, 180, endpoint=False)[:, None]
    plan = (shape[:, 0] + 1j * shape[:, 1]) * np.exp(1j * yaws)
    turned = np.stack([plan.real, plan.imag, np.broadcast_to(shape[:, 2], plan.shape)], axis=-1)
    given = ~np.isnan(known)
    gaps = np.where(given, known - turned, 0.0)
    shifts = gaps.sum(axis=1, keepdims=True) / np.maximum(given.sum(axis=0), 1)
    best = np.argmin(((given * (gaps - shifts)) ** 2).sum(axis=(1, 2)))
    placed: Array = turned[best] + shifts[best]
    return placed


def conventional(positions: Array, known: Array) -> Array:
    """`positions` in the frame of the convention, as far as `known` leaves that open.

    The first anchor is the origin, the next lies on +x, and the next that is clearly off that axis
    has a positive y. Without heights the anchors' best plane is level, with the few that stand
    out from it below.
    """
    counts = (~np.isnan(known)).sum(axis=0)
    result = positions.copy()
    may_turn = counts[0] <= 1 and counts[1] <= 1
    if counts[2] <= 1:
        result -= result.mean(axis=0)
        if may_turn:
            result = result @ np.linalg.svd(result)[2].T
        if (result[:, 2] ** 3).sum() > 0:
            result[:, 2] *= -1
    result -= result[0]
    if may_turn:
        plan = result[:, 0] + 1j * result[:, 1]
        plan *= np.exp(-1j * np.angle(plan[_first_clear(np.abs(plan))]))
        result[:, 0], result[:, 1] = plan.real, plan.imag
    for axis in range(3):
        given = ~np.isnan(known[:, axis])
        values = known[given, axis]
        may_mirror = axis < 2 and (not given.any() or np.ptp(values) < _APART)
        if may_mirror and result[_first_clear(np.abs(result[:, axis])), axis] < 0:
            result[:, axis] *= -1
        if given.any():
            result[:, axis] += np.mean(values - result[given, axis])
    return result


def _first_clear(sizes: Array) -> int:
    return int(np.argmax(sizes >= min(_CLEARLY_OFF * sizes.max(), 2.0)))


def rigid_motions(positions: Array, known: Array) -> Array:
    """(3N, K): the small shifts and turns of the whole layout that are left to convention."""
    freedom = Freedom.left_by(known)
    if freedom.pinned:
        return motions(positions)[:, [2] if np.isnan(known[:, 2]).all() else []]
    return motions(positions)[:, [0, 1, 5] if freedom.levelled else slice(None)]
