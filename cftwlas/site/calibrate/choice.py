"""Chooses among the fits: with the tag level or not, and with the truth or without it."""

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.site.calibrate import faults
from cftwlas.site.calibrate.drive import Drive
from cftwlas.site.calibrate.errors import Errors, assess
from cftwlas.site.calibrate.fit import Model, Site, adjust, first_fit, scatter, settle

KNOWN_BIAS_M = 0.1  # a bias less certain than this does about as much harm as good
PLAIN_SIGMAS = 4.0  # a difference of this many times its uncertainty is beyond doubt
# In configured sigmas: a fit that leaves this much scatter, or this much slow error, is no fit.
NO_FIT_SCATTER = 5.0
NO_FIT_SLOW = 2.5
LEVEL_RATIO = 1.15  # a tag is taken as level unless that leaves this much more scatter
ERRATIC_SHARE = 0.15  # of an anchor's ranges far off
ERRATIC_RATIO = 2.0  # of an anchor's sigma to that of the others


class TruthUse(Enum):
    NOT_GIVEN = "not given"
    USED = "used"
    USED_WITHOUT_HEIGHT = "used without its heights"
    NO_OVERLAP = "no overlap"
    NO_FIT = "no fit"

    @property
    def used(self) -> bool:
        return self in (TruthUse.USED, TruthUse.USED_WITHOUT_HEIGHT)


class Fit(NamedTuple):
    drive: Drive
    model: Model
    errors: Errors
    rivals: list[tuple[int, ...]]
    scatter: float
    fits: bool

    @property
    def counts(self) -> Array:
        return self.drive.per_anchor(self.drive.heard, len(self.model.bias))


def best_fit(drive: Drive, site: Site, start: Model | None = None) -> Fit | None:
    """None when too few cycles have a range to spare.

    Ranges see height poorly, and its noise leaks into the biases. Most tags keep their height, so
    that is tried first, and kept unless a free height fits clearly better.
    """
    drive = drive.part(drive.spare > 0)
    if len(drive) < faults.LEAST_RANGES:
        return None
    sigma = float(np.median(drive.sigma[drive.heard]))
    if start is None:
        model = first_fit(drive, site, sigma)
    else:
        model = settle(drive, site, replace(start, level=False), sigma)
    if np.isnan(drive.known[:, 2]).all():
        known = drive.known.copy()
        known[:, 2] = np.median(model.position[:, 2])
        flat = replace(drive, known=known)
        level = _with_faults(flat, site, first_fit(flat, site, sigma, level=True), sigma)
        freed = settle(drive, site, replace(level.model, level=False), sigma)
        if level.fits and _gain(level.errors, assess(drive, site, freed)) < LEVEL_RATIO:
            return level
    return _with_faults(drive, site, model, sigma)


def _with_faults(drive: Drive, site: Site, model: Model, sigma: float) -> Fit:
    model, rivals = faults.search(drive, site, model, sigma)
    model, errors = _polish(drive, site, model)

    # An obstruction also fits better with its anchor let loose, but it never fits well.
    obstructed = erratic(errors)
    idle = [i for i in model.loose if obstructed[i] or not faults.has_moved(model, errors, i)]
    if idle:
        model, errors = _polish(drive, site, settle(drive, site, model.sent_home(idle), sigma))
    spread = scatter(drive, model)
    # With most anchors let loose, the ranges of any site would fit.
    most_stay = 2 * len(model.loose) <= np.count_nonzero(errors.patches)
    fits = spread < NO_FIT_SCATTER * sigma and errors.slow < NO_FIT_SLOW * sigma and most_stay
    return Fit(drive, model, errors, rivals, spread, bool(fits))


def _typical(errors: Errors) -> float:
    return float(np.median(errors.sigma[errors.patches > 0]))


def _gain(before: Errors, after: Errors) -> float:
    """The factor by which the sigmas fell. As in a likelihood, it is their geometric mean: a fit
    with few ranges to spare can lower the median merely by moving noise between the anchors.
    """
    heard = before.patches > 0
    return float(np.exp(np.log(before.sigma[heard] / after.sigma[heard]).mean()))


def _polish(drive: Drive, site: Site, model: Model) -> tuple[Model, Errors]:
    """Fits again with each anchor's own sigma, and each patch of the site counting alike."""
    for _ in range(2):
        errors = assess(drive, site, model)
        model = adjust(drive, site, model, errors.sigma[drive.anchor], errors.worth)
    return model, assess(drive, site, model)


def fit_to_truth(
    drive: Drive, true: Array, site: Site, alone: Fit | None
) -> tuple[Fit | None, TruthUse]:
    """A truth in another frame or on another clock would be written into the biases: check it."""
    covered = np.isfinite(true[:, 0])
    if covered.sum() < faults.LEAST_RANGES:
        return alone, TruthUse.NO_OVERLAP
    counts = drive.part(covered).per_anchor(drive.heard[covered], len(site.listed))
    cycles = covered | drive.hears(np.flatnonzero(counts < faults.LEAST_RANGES))
    start = alone.model if alone and alone.fits else None

    # A robot's own trajectory is often that of its base, on the floor, and not the antenna's.
    for use, axes in ((TruthUse.USED, (1, 1, 1)), (TruthUse.USED_WITHOUT_HEIGHT, (1, 1, np.nan))):
        known = np.where(np.isnan(drive.known), true * axes, drive.known)
        fit = best_fit(replace(drive, known=known).part(cycles), site, start)
        if fit and fit.fits and _agree(fit, alone):
            return fit, use
        if not np.isnan(drive.known[:, 2]).any():
            break
    return alone, TruthUse.NO_FIT


def _agree(fit: Fit, alone: Fit | None) -> bool:
    if alone is None or not alone.fits:
        return True
    gap = np.abs(fit.model.bias - alone.model.bias)
    allowed = PLAIN_SIGMAS * alone.errors.bias_sigma + KNOWN_BIAS_M / 2
    # A fit without truth absorbs errors that the truth lays bare, so some more scatter is normal.
    close = fit.scatter < max(2 * alone.scatter, 2 * KNOWN_BIAS_M)
    # One anchor may be shown moved only by the truth; several are a truth that is itself moved.
    steady = len(fit.model.loose) <= len(alone.model.loose) + 1
    return bool(close and steady and np.mean(gap[fit.counts > 0] > allowed[fit.counts > 0]) < 0.25)


def erratic(errors: Errors) -> Flags:
    heard = errors.patches > 0
    noisy = errors.sigma > max(ERRATIC_RATIO * _typical(errors), 2 * KNOWN_BIAS_M)
    return np.asarray(noisy | (errors.outliers > ERRATIC_SHARE + np.median(errors.outliers[heard])))
