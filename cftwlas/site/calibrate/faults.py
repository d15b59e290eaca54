"""Looks for anchors that are not where the anchor file has them.

A wrong anchor pulls every position, and so leaves residuals on the right ones too. Residuals
therefore only name suspects; each explanation is then fitted, and the best fit decides.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cftwlas.results import Array
from cftwlas.site.calibrate.drive import Drive
from cftwlas.site.calibrate.errors import LEAST_SLOW_M, Errors, assess
from cftwlas.site.calibrate.fit import (
    CLEARLY,
    Model,
    Site,
    adjust,
    bias_surprise,
    losses,
    misfit,
    relocate,
    residuals,
    rough_worth,
    settle,
)
from cftwlas.site.calibrate.locate import locate
from cftwlas.site.robust import loss

MOST_FAULTS = 6
SUSPECTS = 6  # anchors tried in one round
SWAPS_FITTED = 3  # of the swaps that look best before any fit
FEW_ANCHORS = 4  # with no more, any swap looks fair before the fit, and all are fitted
TRIAL_CYCLES = 200  # of each suspect
LEAST_RANGES = 20
LEAST_SHIFT_M = 0.3  # less is within what a tape and an antenna's pattern explain
SHIFT_SIGMAS = 4.0
LEAST_GAIN = 8.0  # in chi-square, about the 95 % point for three unknowns
# An antenna's delay varies with direction, most of all with elevation, and that looks exactly like
# a shift. How large a one, along x, y and z, in units of the slow error:
PATTERN_SHIFT = (0.7, 0.7, 4.0)
HELPS = 0.95  # of the cost before
AS_GOOD = 0.1  # two explanations whose costs differ by this share cannot be told apart


class _Trial(NamedTuple):
    anchors: tuple[int, ...]  # one that moved, or two that are swapped
    model: Model
    cost: float


def search(
    drive: Drive, site: Site, model: Model, sigma: float
) -> tuple[Model, list[tuple[int, ...]]]:
    """The model with its anchors put right, and the other explanations that would fit as well."""
    rivals: list[tuple[int, ...]] = []
    for _ in range(MOST_FAULTS):
        trials = _explanations(drive, site, model, sigma)
        if not trials:
            break
        best = trials[0]
        rivals += [t.anchors for t in trials[1:] if len(t.anchors) == len(best.anchors)]
        model = settle(drive, site, best.model, sigma)
    misplaced = set(np.flatnonzero((model.place != site.listed).any(axis=1)))
    return model, [rival for rival in rivals if not misplaced.issuperset(rival)]


def shift_covariance(model: Model, errors: Errors, index: int) -> Array:
    start = len(model.bias) + 3 * model.loose.index(index)
    fitted = errors.covariance[start : start + 3, start : start + 3]
    return np.asarray(fitted + np.diag(np.multiply(PATTERN_SHIFT, errors.slow) ** 2))


def has_moved(model: Model, errors: Errors, index: int) -> bool:
    """Whether a loose anchor lies farther from its listed place than the drive's errors explain."""
    shift = model.place[index] - model.home[index]
    covariance = shift_covariance(model, errors, index)
    # A height is often seen too poorly to count; then only the horizontal shift does.
    for axes in (2, 3):
        part, spread = shift[:axes], covariance[:axes, :axes]
        length = float(np.linalg.norm(part))
        sigmas = np.sqrt(part @ np.linalg.solve(spread, part))
        seen = axes == 2 or abs(shift[2]) > 2 * np.sqrt(covariance[2, 2])
        if seen and length > LEAST_SHIFT_M and sigmas > SHIFT_SIGMAS:
            return True
    return False


def _explanations(drive: Drive, site: Site, model: Model, sigma: float) -> list[_Trial]:
    """The one further fault that fits best, then those that fit as well; none if none is shown."""
    suspects = _suspects(drive, model, sigma)
    if not suspects:
        return []
    cycles = np.unique(
        np.concatenate([np.flatnonzero(drive.hears([s]))[:TRIAL_CYCLES] for s in suspects])
    )
    drive = drive.part(cycles)
    model = adjust(drive, site, model.part(cycles), sigma, rough_worth(drive))
    before = misfit(drive, model, sigma)

    # Seen from one spot, an anchor could be anywhere on a sphere.
    movable = [] if drive.parked else [index for index in suspects if index not in model.loose]
    starts = {
        (i,): _best_start(drive, site, _moves(drive, model, i, sigma), sigma) for i in movable
    }
    trials = [_fitted(drive, site, moved, start, sigma) for moved, (_, start) in starts.items()]
    # Were there a swap, moving either of its anchors would have helped.
    if model.loose or not trials or min(trial.cost for trial in trials) < HELPS * before:
        trials += list(_swap_trials(drive, site, model, sigma, suspects, trials))
    if not trials:
        return []

    # A move has three more unknowns to fit with, so a swap that fits nearly as well is preferred.
    least = min(trial.cost for trial in trials)
    slow_cost = drive.hears(suspects[:1]).sum() * (LEAST_SLOW_M / sigma) ** 2
    margin = min(AS_GOOD * least + slow_cost, max(before - least, 0.0) / 4)
    best, *rest = sorted(trials, key=lambda trial: trial.cost + margin * (len(trial.anchors) == 1))

    def shown(trial: _Trial) -> bool:
        return len(trial.anchors) == 2 or _move_is_shown(drive, site, model, trial)

    if not shown(best):
        return []
    return [best, *(trial for trial in rest if trial.cost <= best.cost + margin and shown(trial))]


def _fitted(
    drive: Drive, site: Site, anchors: tuple[int, ...], start: Model, sigma: float
) -> _Trial:
    model = settle(drive, site, start, sigma)
    return _Trial(anchors, model, misfit(drive, model, sigma))


def _move_is_shown(drive: Drive, site: Site, model: Model, trial: _Trial) -> bool:
    errors = assess(drive, site, trial.model)
    # A covariance misjudges a curved valley, so the ranges must also fit better outright.
    listed, moved = (
        (loss(residuals(drive, m), errors.sigma[drive.anchor]) * errors.worth).sum()
        + bias_surprise(m)
        for m in (model, trial.model)
    )
    return listed - moved > LEAST_GAIN and has_moved(trial.model, errors, *trial.anchors)


def _swap_trials(
    drive: Drive, site: Site, model: Model, sigma: float, suspects: list[int], moves: list[_Trial]
) -> Iterator[_Trial]:
    """The swaps that clearly help: among the suspects, and with whoever is where one moved to."""
    pairs = set(combinations(sorted(suspects), 2))
    for move in moves:
        gaps = np.linalg.norm(model.home - move.model.place[move.anchors], axis=1)
        if (other := int(gaps.argmin())) != move.anchors[0]:
            pairs.add((min(other, *move.anchors), max(other, *move.anchors)))
    starts = {pair: _best_start(drive, site, _swaps(model, pair), sigma) for pair in sorted(pairs)}
    promising = sorted(starts, key=lambda pair: starts[pair][0])
    for pair in promising[: SWAPS_FITTED if len(suspects) > FEW_ANCHORS else None]:
        trial, own = _fitted(drive, site, pair, starts[pair][1], sigma), drive.hears(pair)
        swapped, listed = (
            misfit(drive.part(own), m.part(own), sigma) for m in (trial.model, model)
        )
        if swapped < CLEARLY * listed:
            yield trial


def _suspects(drive: Drive, model: Model, sigma: float) -> list[int]:
    """The anchors that fit worst."""
    size = len(model.bias)
    count = drive.per_anchor(drive.heard, size)
    order = np.argsort(-drive.per_anchor(losses(drive, model, sigma), size) / np.maximum(count, 1))
    return [int(index) for index in order if count[index] >= LEAST_RANGES][:SUSPECTS]


def _fresh_biases(model: Model) -> Iterator[Model]:
    """The biases so far have soaked up some of the fault, so a trial starts without them."""
    common = float(np.median(model.bias))
    for bias in (0.0, common) if abs(common) > LEAST_SHIFT_M else (common,):
        yield replace(model, bias=np.full_like(model.bias, bias))


def _moves(drive: Drive, model: Model, index: int, sigma: float) -> Iterator[Model]:
    """The anchor let loose where it is, and where its ranges to the tag's positions put it."""
    cycle, column = np.nonzero((drive.anchor == index) & drive.heard)
    ranges = drive.range[cycle, column][None] - np.median(model.bias)
    known = np.array([[np.nan, np.nan, model.place[index, 2]]])
    found = locate(
        model.position[cycle][None], ranges, np.ones(ranges.shape, bool), known, sigma, 1
    )
    places = [model.place]
    if np.linalg.norm(found[0] - model.place[index]) > 2.0:  # nearer, the fit finds its own way
        places.append(model.place.copy())
        places[1][index] = found[0]
    for place in places:
        yield from _fresh_biases(replace(model, place=place, loose=(*model.loose, index)))


def _swaps(model: Model, pair: tuple[int, int]) -> Iterator[Model]:
    home = model.home.copy()
    home[list(pair)] = home[list(pair[::-1])]
    return _fresh_biases(replace(model, home=home).sent_home(pair))


def _best_start(
    drive: Drive, site: Site, starts: Iterator[Model], sigma: float
) -> tuple[float, Model]:
    """The start that fits best before any adjustment, and its cost."""
    few = drive.part(np.arange(0, len(drive), 3))
    scored = [
        (misfit(few, relocate(few, site, start, 3 * sigma), 3 * sigma), start) for start in starts
    ]
    # Starts come in order of plausibility, and a later one has to be clearly better.
    least = min(cost for cost, _ in scored)
    return next(pair for pair in scored if CLEARLY * pair[0] <= least)
