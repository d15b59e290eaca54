"""The joint fit of the tag's positions, the anchors' biases and the places of anchors in doubt.

    range = |position - place| + bias + slow error + excess if blocked + noise

Positions are eliminated cycle by cycle (the Schur complement), which leaves a small system
in the anchors' unknowns: a bias for each, then x, y and z for each one that is `loose`, and last
the height of a tag that keeps one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cftwlas.estimator.error_model import UNCALIBRATED_SIGMA_M
from cftwlas.results import Array, Flags, Indices
from cftwlas.site.calibrate.drive import Drive
from cftwlas.site.calibrate.locate import inverse_normal, locate, refine, sight
from cftwlas.site.robust import loss, robust_sigma, weight

OWN_BIAS_SIGMA_M = 0.15  # radios of one make differ by about this much
SHIFT_SIGMAS_M = (30.0, 30.0, 1.0)  # a loose anchor may be anywhere, but at about its height
CLEARLY = 0.7  # a fit is clearly better than another at this share of its cost
KEPT_SHARE = 0.95
LEVEL_STEP_M = 1.0  # damps the height, which has no slope in the plane of the anchors
LONG_BIAS_M = 2.0
SETTLED_M = 0.002


@dataclass(frozen=True)
class Site:
    """What is taken as given."""

    listed: Array  # (M, 3) the anchor file; z is 0 on a 2D site
    flat: bool  # a 2D site
    side: float  # -1 where the tag is below the anchors, +1 above
    tick: Callable[[], None] = lambda: None  # called at each fit, to show progress


@dataclass(frozen=True)
class Model:
    """What is fitted."""

    home: Array  # (M, 3) the listed places, with swapped ids put right
    place: Array  # (M, 3) the same, but for the loose anchors
    bias: Array  # (M,)
    position: Array  # (K, 3)
    loose: tuple[int, ...] = ()
    level: bool = False  # all positions share one unknown z; the drive's own z is then a stand-in

    def sent_home(self, anchors: Sequence[int]) -> "Model":
        place = self.place.copy()
        place[list(anchors)] = self.home[list(anchors)]
        return replace(self, place=place, loose=tuple(i for i in self.loose if i not in anchors))

    def part(self, cycles: Flags | Indices) -> "Model":
        return replace(self, position=self.position[cycles])


class Linear(NamedTuple):
    """A model's residuals and their derivatives."""

    residual: Array  # (K, W)
    gain: Array  # (K, 3, W) how a cycle's position follows its ranges
    projector: Array  # (K, W, W) takes from a cycle's errors what its position absorbs
    design: Any  # sparse (K W, unknowns)


def residuals(drive: Drive, model: Model) -> Array:
    distance, _ = sight(model.place[drive.anchor], model.position)
    return (drive.range - distance - model.bias[drive.anchor]) * drive.heard


def losses(drive: Drive, model: Model, sigma: float) -> Array:
    """Of each range. A bias unlike the others' counts too: a fault can hide in it entirely."""
    common = float(np.median(model.bias))
    # Radios may read far too long, but far too short only with a tag imagined far away.
    unusual = (model.bias - max(common, -LONG_BIAS_M))[drive.anchor] * drive.heard
    return loss(residuals(drive, model), sigma) + loss(unusual, 3 * max(sigma, OWN_BIAS_SIGMA_M))


def misfit(drive: Drive, model: Model, sigma: float) -> float:
    """The loss that models are compared by. The worst cycles hold outliers, and only add chance."""
    cycles = np.sort(losses(drive, model, sigma).sum(axis=1))
    return float(cycles[: round(KEPT_SHARE * len(cycles))].sum())


def scatter(drive: Drive, model: Model) -> float:
    """The sigma of a typical range about the model, whatever outliers there are."""
    inflation = np.sqrt(drive.heard.sum(axis=1) / np.maximum(drive.spare, 1))
    sizes = np.abs(residuals(drive, model)) * inflation[:, None]
    return robust_sigma(sizes[drive.heard])


def relocate(drive: Drive, site: Site, model: Model, sigma: float) -> Model:
    """The model with each position found afresh."""
    ranges = drive.range - model.bias[drive.anchor]
    points = model.place[drive.anchor]
    known = drive.known.copy()
    if model.level:
        known[:, 2] = model.position[0, 2]
    return replace(model, position=locate(points, ranges, drive.heard, known, sigma, site.side))


def linearize(drive: Drive, site: Site, model: Model, weights: Array) -> Linear:
    distance, unit = sight(model.place[drive.anchor], model.position)
    residual = (drive.range - distance - model.bias[drive.anchor]) * drive.heard
    jacobian = unit * np.isnan(drive.known)[:, None]
    gain = inverse_normal(jacobian, weights) @ (jacobian * weights[..., None]).transpose(0, 2, 1)
    projector = np.eye(drive.heard.shape[1]) - jacobian @ gain

    anchor, size = drive.anchor.ravel(), len(model.bias)
    rows, columns, values = [np.arange(anchor.size)], [anchor], [np.ones(anchor.size)]
    for number, index in enumerate(model.loose):
        own = np.flatnonzero(anchor == index)
        for axis in range(2 if site.flat else 3):
            rows.append(own)
            columns.append(np.full(len(own), size + 3 * number + axis))
            values.append(-unit.reshape(-1, 3)[own, axis])
    last = size + 3 * len(model.loose)
    if model.level:
        rows.append(rows[0])
        columns.append(np.full(anchor.size, last))
        values.append(unit[..., 2].ravel())
    design = sparse.csr_matrix(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
        shape=(anchor.size, last + 1),
    )
    return Linear(residual, gain, projector, design)


def information(linear: Linear, weights: Array) -> Array:
    """What the ranges say of the anchors' unknowns, once the positions have taken their part."""
    steps = np.arange(len(weights) + 1)
    blocks = sparse.bsr_matrix((weights[..., None] * linear.projector, steps[:-1], steps)).tocsr()
    return np.asarray((linear.design.T @ (blocks @ linear.design)).toarray())


def prior(model: Model) -> tuple[Array, Array]:
    """The information that holds before any drive, and the unknowns' distance from its centre."""
    size, loose = len(model.bias), list(model.loose)
    # Both priors widen for a bias that proves far out (Student's t), but not for a loose anchor's:
    # seen from afar, a shift and a bias that cancel each other would explain anything.
    common = float(np.median(model.bias))
    unusual = model.bias - common
    unusual[loose] = 0.0
    own = 1.0 / (OWN_BIAS_SIGMA_M**2 + unusual**2 / 2)
    shared = 1.0 / (UNCALIBRATED_SIGMA_M**2 + common**2 / 2)
    matrix = np.diag(
        np.concatenate([own, np.array([*SHIFT_SIGMAS_M * len(loose), LEVEL_STEP_M]) ** -2])
    )
    matrix[:size, :size] -= np.outer(own, own) / (own.sum() + shared)
    return matrix, np.concatenate([model.bias, (model.place - model.home)[loose].ravel(), [0.0]])


def bias_surprise(model: Model) -> float:
    """How far the biases are from each other, as the chi-square of the widening prior."""
    unusual = (model.bias - np.median(model.bias)) / OWN_BIAS_SIGMA_M
    return float(3 * np.log1p(unusual**2 / 2).sum())


def adjust(
    drive: Drive,
    site: Site,
    model: Model,
    sigma: Array | float,
    worth: Array | float,
    steps: int = 12,
) -> Model:
    """Descends from `model` to the best fit near it.

    `worth` is the share of an independent measurement that each range counts for against the prior.
    """
    size, free = len(model.bias), np.isnan(drive.known)
    reach = 0.1 * np.abs(drive.range).max(axis=1, keepdims=True)  # over which ranges stay linear

    def moved(step: Array) -> tuple[Model, float]:
        bias, place = model.bias + step[:size], model.place.copy()
        place[list(model.loose)] += step[size:-1].reshape(-1, 3)
        ranges = drive.range - bias[drive.anchor]
        change = (linear.design @ step).reshape(ranges.shape)
        start = model.position - np.einsum("kiw,kw->ki", linear.gain, change).clip(-reach, reach)
        start[:, 2] += step[-1]
        position, _ = refine(place[drive.anchor], ranges, drive.heard, free, start, sigma, steps=2)
        trial = replace(model, place=place, bias=bias, position=position)
        away = offset + step
        cost = (loss(residuals(drive, trial), sigma) * worth).sum() + away @ before @ away
        return trial, float(cost)

    for _ in range(steps):
        before, offset = prior(model)
        residual = residuals(drive, model)
        cost = (loss(residual, sigma) * worth).sum() + offset @ before @ offset
        weights = weight(residual, sigma) * drive.heard
        linear = linearize(drive, site, model, weights)
        left = np.einsum("kvw,kw->kv", linear.projector, residual)
        pull = linear.design.T @ (weights * worth * left).ravel() - before @ offset
        step = np.linalg.solve(information(linear, weights * worth) + before, pull)
        for length in (1.0, 0.3, 0.1):
            trial, trial_cost = moved(length * step)
            if trial_cost < cost:
                break
        else:
            break
        model = trial
        if np.abs(step).max() < SETTLED_M:
            break
    return model


def rough_worth(drive: Drive) -> float:
    """Lets a typical anchor's ranges count for a hundred independent ones, until more is known."""
    count = np.bincount(drive.anchor[drive.heard])
    return min(1.0, 100.0 / float(np.median(count[count > 0])))


def first_fit(drive: Drive, site: Site, sigma: float, level: bool = False) -> Model:
    """The best fit of biases alone, from no initial guess."""

    def start(common: float) -> Model:
        bias = np.full(len(site.listed), common)
        return Model(site.listed, site.listed, bias, drive.known, level=level)

    plain = settle(drive, site, start(0.0), sigma)
    if scatter(drive, plain) < 2 * sigma and np.abs(plain.bias).max() < LONG_BIAS_M:
        return plain
    # Ranges that all read many metres long give no position to start from. The shortest of them
    # is that excess plus the tag's nearest approach, which is some share of the ranges' spread.
    shortest, longest = np.percentile(drive.range[drive.heard], (1, 99))
    few = drive.part(np.arange(min(len(drive), 100)))
    commons = [shortest - share * (longest - shortest) for share in (0.05, 0.1, 0.2, 0.4, 0.8)]
    common = min(commons, key=lambda c: misfit(few, relocate(few, site, start(c), sigma), sigma))
    shifted = settle(drive, site, start(common), sigma)
    clearly = misfit(drive, shifted, sigma) < CLEARLY * misfit(drive, plain, sigma)
    return shifted if clearly else plain


def settle(drive: Drive, site: Site, model: Model, sigma: float) -> Model:
    """Fits from rough anchors: first as tolerantly as their misfit asks, then at `sigma`."""
    site.tick()
    worth = rough_worth(drive)
    model = relocate(drive, site, model, 2 * sigma)
    model = adjust(drive, site, model, max(scatter(drive, model), 2 * sigma), worth, steps=6)
    return adjust(drive, site, relocate(drive, site, model, sigma), sigma, worth)
