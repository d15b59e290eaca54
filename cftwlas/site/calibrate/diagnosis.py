"""What a drive has shown of each anchor, and what it has not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import count
from typing import NamedTuple

import numpy as np

from cftwlas.records import Anchor, Vector
from cftwlas.settings import Settings
from cftwlas.site.calibrate import faults
from cftwlas.site.calibrate.choice import (
    KNOWN_BIAS_M,
    PLAIN_SIGMAS,
    Fit,
    TruthUse,
    best_fit,
    erratic,
    fit_to_truth,
)
from cftwlas.site.calibrate.drive import Sampler, TruthAt
from cftwlas.site.calibrate.fit import Site

USUAL_FITS = 10
LEAST_RANGES_FOR_SIGMA = 50  # gives it to about 10 %


class Outcome(Enum):
    SHOWN = "shown"
    NOT_HEARD = "not heard"
    TOO_FEW = "too few ranges"
    UNCLEAR = "not shown by this drive"
    MISPLACED = "misplaced"
    NO_FIT = "nothing fits"


class AnchorResult(NamedTuple):
    anchor: Anchor  # as listed
    outcome: Outcome
    answers: int  # in the whole log
    excess: float = np.nan  # m that its ranges read long, beyond the biases configured
    excess_sigma: float = np.nan
    sigma: float = np.nan  # m; NaN where the drive does not show it
    outliers: float = np.nan  # share of its ranges
    erratic: bool = False  # obstructed, most likely


class Move(NamedTuple):
    anchor: str
    listed: Vector
    found: Vector
    sigma: Vector
    place_of: str  # the anchor that is listed where this one was found, if any


@dataclass(frozen=True)
class Diagnosis:
    anchors: list[AnchorResult]
    cycles: int = 0  # of the sample, with a range to spare
    fits: bool = False
    scatter: float = np.nan  # m, of a typical range about the fit
    common: float = np.nan  # m, the mean excess
    common_sigma: float = np.nan
    parked: bool = False
    truth: TruthUse = TruthUse.NOT_GIVEN
    moved: list[Move] = field(default_factory=list)
    swapped: list[tuple[str, str]] = field(default_factory=list)
    rivals: list[tuple[str, ...]] = field(default_factory=list)  # explanations that fit as well
    reading: int = 0  # which of the truths was used

    @property
    def common_is_plain(self) -> bool:
        return abs(self.common) > PLAIN_SIGMAS * self.common_sigma

    def calibrated(self) -> list[Anchor]:
        """The anchor file with what the drive has shown, and all else as it was."""
        rows = []
        for result in self.anchors:
            row = result.anchor
            if result.outcome is Outcome.SHOWN:
                row = row._replace(bias=round(row.bias + result.excess, 3))
                if np.isfinite(result.sigma):
                    row = row._replace(sigma=round(result.sigma, 3))
            rows.append(row)
        return rows


def diagnose(
    sampler: Sampler,
    anchors: Sequence[Anchor],
    settings: Settings,
    truths: Sequence[TruthAt] = (),
    done: Callable[[float], None] = lambda share: None,
) -> Diagnosis:
    """Fits the sampled drive, first on its own and then, if that agrees, to the truth.

    `truths` are the ways to read one truth, of which the best fit is kept.
    """
    flat = anchors[0].z is None
    listed = np.array([(anchor.x, anchor.y, anchor.z or 0.0) for anchor in anchors])
    fits = count(1)

    def tick() -> None:
        # How many fits it takes depends on what they find, so the share only nears its end.
        done(1 - 0.5 ** (next(fits) / USUAL_FITS))

    site = Site(listed, flat, -1.0 if settings.tag_side == "below" else 1.0, tick)
    drive, true = sampler.drive(0.0 if flat else settings.height, truths)

    alone = best_fit(drive, site)
    tried = [fit_to_truth(drive, one, site, alone) for one in true] or [(alone, TruthUse.NOT_GIVEN)]
    reading = int(np.argmin([fit.scatter if fit and use.used else np.inf for fit, use in tried]))
    fit, use = tried[reading]
    if fit is None or not fit.fits:
        outcome = Outcome.TOO_FEW if fit is None else Outcome.NO_FIT
        results = [
            AnchorResult(anchor, outcome if answers else Outcome.NOT_HEARD, answers)
            for anchor, answers in zip(anchors, sampler.answers)
        ]
        if fit is None:
            return Diagnosis(results, truth=use)
        return Diagnosis(results, len(fit.drive), scatter=fit.scatter, truth=use)
    return replace(_conclude(fit, site, anchors, sampler.answers, use), reading=reading)


def _conclude(
    fit: Fit, site: Site, anchors: Sequence[Anchor], answers: Sequence[int], use: TruthUse
) -> Diagnosis:
    model, errors, size = fit.model, fit.errors, len(anchors)
    misplaced = (model.place != site.listed).any(axis=1)
    enough = fit.counts >= faults.LEAST_RANGES
    share = (enough & ~misplaced) / max(np.sum(enough & ~misplaced), 1)
    common = float(share @ model.bias)
    common_sigma = float(np.sqrt(share @ errors.covariance[:size, :size] @ share))

    # Positions rest on the differences between biases, so that taking some and leaving others
    # can be worse than either. The drive is judged as a whole.
    parked = fit.drive.parked
    certain = share @ (errors.bias_sigma < KNOWN_BIAS_M) >= 0.5
    plain = abs(common) > PLAIN_SIGMAS * common_sigma and not misplaced.any()
    shown = (certain or plain) and (use.used or not parked) and not (fit.rivals and misplaced.any())

    results = []
    for index, (anchor, obstructed) in enumerate(zip(anchors, erratic(errors))):
        if not enough[index]:
            outcome = Outcome.TOO_FEW if answers[index] else Outcome.NOT_HEARD
            results.append(AnchorResult(anchor, outcome, answers[index]))
            continue
        outcome = Outcome.SHOWN if shown else Outcome.UNCLEAR
        # The error at one spot says little of the error all over the site.
        sigma_shown = fit.counts[index] >= LEAST_RANGES_FOR_SIGMA and not parked
        results.append(
            AnchorResult(
                anchor,
                Outcome.MISPLACED if misplaced[index] else outcome,
                answers[index],
                float(model.bias[index]),
                float(errors.bias_sigma[index]),
                float(errors.sigma[index]) if sigma_shown else np.nan,
                float(errors.outliers[index]),
                bool(obstructed),
            )
        )
    moved, swapped = _misplacements(fit, site, anchors)
    rivals = [tuple(anchors[index].id for index in rival) for rival in dict.fromkeys(fit.rivals)]
    return Diagnosis(
        results, len(fit.drive), True, fit.scatter, common, common_sigma, parked, use,
        moved, swapped, rivals if moved or swapped else [],
    )  # fmt: skip


def _misplacements(
    fit: Fit, site: Site, anchors: Sequence[Anchor]
) -> tuple[list[Move], list[tuple[str, str]]]:
    model = fit.model
    misplaced = [int(i) for i in np.flatnonzero((model.place != site.listed).any(axis=1))]
    place_of = {}
    for index in misplaced:
        gaps = np.linalg.norm(site.listed - model.place[index], axis=1)
        if gaps.argmin() != index and gaps.min() < faults.LEAST_SHIFT_M:
            place_of[index] = int(gaps.argmin())
    moved, swapped = [], []
    for index in misplaced:
        other = place_of.get(index)
        if other is not None and place_of.get(other) == index:
            if index < other:
                swapped.append((anchors[index].id, anchors[other].id))
            continue
        sigma = np.zeros(3)
        if index in model.loose:
            sigma = np.sqrt(np.diag(faults.shift_covariance(model, fit.errors, index)))
        listed, found, spread = (
            (float(x), float(y), float(z))
            for x, y, z in (site.listed[index], model.place[index], sigma)
        )
        name = "" if other is None else anchors[other].id
        moved.append(Move(anchors[index].id, listed, found, spread, name))
    return moved, swapped
