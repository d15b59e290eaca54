"""What a drive has shown of each anchor, and what it has not."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import count
from typing import NamedTuple

import numpy as np

from cftwlas.files.anchors import natural_order
from cftwlas.files.heights import listed_heights
from cftwlas.records import Anchor, Vector
from cftwlas.results import Array
from cftwlas.settings import Settings
from cftwlas.site import model, placing
from cftwlas.site.calibrate import faults, fitting
from cftwlas.site.calibrate.fitting import Solved, TruthUse
from cftwlas.site.drive import LEAST_RANGES, Sampler
from cftwlas.site.links import Links
from cftwlas.site.locate import lengths
from cftwlas.site.problem import Problem
from cftwlas.site.truths import TruthAt

PLAIN_SIGMAS = 4.0  # a difference of this many times its uncertainty is beyond doubt
# Biases less certain than these do about as much harm as good: what all anchors have in common, how
# far one is apart from the others, and that where the tag's height can take it in.
_KNOWN_COMMON_M, _APART_M, _BLIND_APART_M = 0.06, 0.045, 0.03
_WALL_M = 0.7  # more than an antenna's pattern can pass for
_RANGES_FOR_SIGMA = 50  # give it to about 10 %


class Outcome(Enum):
    SHOWN = "shown"
    NOT_HEARD = "not heard"
    TOO_FEW = "too few ranges"
    UNCLEAR = "not shown by this drive"
    MISPLACED = "misplaced"
    NO_FIT = "nothing fits"


class AnchorResult(NamedTuple):
    anchor: Anchor  # where it stands, as far as that is certain, with its biases as listed
    outcome: Outcome
    answers: int  # in the whole log
    excess: float = np.nan  # m that its ranges read long, beyond the biases configured
    excess_sigma: float = np.nan
    sigma: float = np.nan  # m; NaN where the drive does not show it
    outliers: float = np.nan  # share of its ranges
    erratic: bool = False


class Move(NamedTuple):
    anchor: str
    listed: Vector
    found: Vector
    sigma: Vector
    place_of: str  # the anchor that is listed where this one was found, if any


@dataclass(frozen=True)
class Diagnosis:
    anchors: list[AnchorResult]  # the listed ones, then those that were added
    cycles: int = 0  # of the sample, with a range to spare
    fits: bool = False
    scatter: float = np.nan  # m, of a typical range about the fit
    common: float = np.nan  # m, the mean excess
    common_sigma: float = np.nan
    scale: float = 0.0  # the share of the distance that the ranges read long besides
    parked: bool = False
    truth: TruthUse = TruthUse.NOT_GIVEN
    moved: list[Move] = field(default_factory=list)
    swapped: list[tuple[str, str]] = field(default_factory=list)
    rivals: list[tuple[str, ...]] = field(default_factory=list)  # hypotheses that fit as well
    unplaced: dict[str, str] = field(default_factory=dict)  # heard, not listed, and not added
    reading: int = 0  # which of the truths was used

    @property
    def common_is_plain(self) -> bool:
        return abs(self.common) > PLAIN_SIGMAS * self.common_sigma

    def calibrated(self) -> list[Anchor]:
        """The anchor file with what the drive has shown, and all else as it was."""
        rows = []
        for result in self.anchors:
            row, gain = result.anchor, 1 + result.anchor.range_scale
            if result.outcome is Outcome.SHOWN:
                bias, scale = row.bias + gain * result.excess, gain * (1 + self.scale) - 1
                sigma = result.sigma if np.isfinite(result.sigma) else row.sigma
                row = row._replace(bias=round(bias, 3), sigma=round(sigma, 3))
                row = row._replace(range_scale=round(scale, 6))
            rows.append(row)
        return rows


def sampler_for(anchors: Sequence[Anchor]) -> Sampler:
    """More ranges would average only the noise, not the slow errors."""
    return Sampler(max(8000, 300 * len(anchors)))


def diagnose(
    sampler: Sampler,
    anchors: Sequence[Anchor],
    settings: Settings,
    truths: Sequence[TruthAt],
    done: Callable[[float], None],
    raw: bool = False,
) -> Diagnosis:
    """Fits the sampled drive, first on its own and then, if that agrees, to the truth.

    `truths` are the ways to read one truth. `raw` ranges still hold the anchor file's biases.
    """
    flat, rounds, listed = anchors[0].z is None, count(1), {anchor.id for anchor in anchors}
    others = sorted(sampler.answers.keys() - listed, key=natural_order)
    rows = [*anchors, *(Anchor(name, np.nan, np.nan, anchors[0].z) for name in others)]
    ids, home = [row.id for row in rows], np.array([(a.x, a.y, a.z or 0.0) for a in rows])
    drive = sampler.drive(ids)
    if raw:
        bias, scale = np.array([(row.bias, row.range_scale) for row in rows])[drive.anchor].T
        drive = replace(drive, ranges=(drive.ranges - bias) / (1 + scale))
    heights = listed_heights(settings)

    def with_heights(truth: TruthAt | None) -> TruthAt:
        def at(tag: str, times: Array) -> Array:
            poses = truth(tag, times) if truth else np.full((len(times), 4), np.nan)
            if (height := 0.0 if flat else heights.get(tag, settings.height)) is not None:
                poses[:, 2] = height
            return poses

        return at

    def solved(problem: Problem) -> Solved | None:
        # How many rounds it takes depends on what they find, so the share only nears its end.
        return fitting.solve(problem, home, flat, settings, lambda: done(1 - 0.7 ** next(rounds)))

    links = Links.of(sampler.between_anchors(), ids, drive.sigma)
    # Without a truth, a scale trades against every bias, and both do more harm than good.
    whole = Problem(drive, links, truth=with_heights(None), scale_sigma=1e-6)
    whole = replace(whole, climbs=model.CLIMB if np.isnan(whole.true_path[:, 2]).any() else None)
    problem, readings = whole.among(np.isfinite(home[:, 0])), [*map(with_heights, truths)]
    best, use, reading = fitting.with_truth(problem, readings, solved(problem), solved)
    if best is None or not best.fits:
        outcomes = Outcome.NOT_HEARD, Outcome.NO_FIT if best else Outcome.TOO_FEW
        heard = [sampler.answers[anchor.id] for anchor in anchors]
        results = [AnchorResult(one, outcomes[n > 0], n) for one, n in zip(anchors, heard)]
        scatter = float(np.mean(np.abs(best.fit.rows["ranges"].residual))) if best else np.nan
        return Diagnosis(results, len(drive.knots) if best else 0, scatter=scatter, truth=use)
    best, unplaced = fitting.with_unlisted(best, replace(best.problem, drive=drive, links=links))
    found = _conclude(fitting.finished(best), rows, home, sampler.answers, use)
    return replace(found, reading=reading, unplaced={ids[k]: why for k, why in unplaced.items()})


def _conclude(
    solved: Solved, rows: Sequence[Anchor], listed: Array, answers: Mapping[str, int], use: TruthUse
) -> Diagnosis:
    problem, layout, fit = solved[:3]
    state, size, errors = fit.state, len(rows), problem.errors(fit)
    counts, excess = problem.drive.counts(size), state["bias"] + state["offsets"]
    summed = np.column_stack([np.ones(size), np.eye(size)])
    # Offsets that the drive does not show come out alike, which must not pass for knowing them.
    usual = fit.at(model.changed(state, delays=model.DELAYS.usual))
    covariance = summed @ usual.covariance("bias", "offsets") @ summed.T
    sigmas, enough = np.sqrt(covariance.diagonal()), counts >= LEAST_RANGES
    share = enough / max(enough.sum(), 1)
    common, common_sigma = float(share @ excess), float(np.sqrt(share @ covariance @ share))
    # Positions rest on the differences between biases, so that taking some and leaving others
    # can be worse than either. The drive is judged as a whole.
    parked, blind = problem.drive.parked, np.isnan(problem.true_path[:, 2]).all()
    apart = np.sqrt(max(np.median(sigmas[counts > 0]) ** 2 - common_sigma**2, 0))
    if not use.used and _is_far_outside(state["path"], state["anchors"][counts > 0]):
        common_sigma = np.inf
    each = common_sigma < _KNOWN_COMMON_M and apart < (_BLIND_APART_M if blind else _APART_M)
    plain = abs(common) > PLAIN_SIGMAS * common_sigma + model.OFFSET_SIGMA_M
    shown = (each or plain) and (use.used or not parked) and not solved.rivals
    if not (each or use.used):  # then all get what they have in common, but for one behind a wall
        alike = np.abs(excess - np.median(excess[counts > 0])) < _WALL_M
        excess[alike] = np.average(excess, weights=alike * share + 1e-9)
    # The error at one spot says little of the error all over the site.
    noise = np.where((counts >= _RANGES_FOR_SIGMA) & (not parked), errors.sigma, np.nan)
    figures = zip(
        *(one.tolist() for one in (excess, sigmas, noise, errors.outliers, errors.erratic))
    )

    results, spreads = [], np.zeros((size, 3))
    for k, (row, own) in enumerate(zip(rows, figures)):
        new = np.isnan(row.x)
        if layout.loose[k]:
            spreads[k] = np.sqrt(faults.shift_covariance(fit, k).diagonal())
        elif new:
            continue
        outcome = Outcome.SHOWN if shown or new else Outcome.UNCLEAR
        if (state["anchors"][k] != listed[k]).any():
            if new or not (solved.rivals or lengths(spreads[k, :2]) > placing.LOOSEST_M):
                row = _put_right(row, solved, k, spreads[k, 2])
            else:
                outcome = Outcome.MISPLACED
        if not (enough[k] or new):
            outcome, own = Outcome.TOO_FEW if answers[row.id] else Outcome.NOT_HEARD, ()
        results.append(AnchorResult(row, outcome, answers[row.id], *own))
    # Any scale but zero tells the localizer to keep to it. With ranges to spare, one would show.
    checked = use.used or (each and np.median(problem.spare) >= faults.SPARE)
    ids, scale = [row.id for row in rows], (round(state["scale"][0], 6) or 1e-6) if checked else 0.0
    moved, swapped = _misplacements(ids, listed, state["anchors"], spreads)
    return Diagnosis(
        results,
        cycles=len(problem.drive.knots),
        fits=True,
        scatter=float(np.median(errors.sigma)),
        common=common,
        common_sigma=common_sigma,
        scale=scale,
        parked=parked,
        truth=use,
        moved=moved,
        swapped=swapped,
        rivals=[tuple(ids[k] for k in rival) for rival in dict.fromkeys(solved.rivals)],
    )


def _is_far_outside(path: Array, anchors: Array) -> bool:
    """From there, a common bias is only a smaller path, which a fit prefers for being smoother."""
    centre = anchors[:, :2].mean(axis=0)
    return bool(
        np.median(lengths(path[:, :2] - centre)) > 2 * lengths(anchors[:, :2] - centre).max()
    )


def _put_right(row: Anchor, solved: Solved, index: int, sigma_z: float) -> Anchor:
    problem, layout, fit = solved[:3]
    x, y, z = fit.state["anchors"][index].round(3 if layout.loose[index] else 6).tolist()
    if layout.raised[index]:
        doubt = placing.doubts(problem, fit, np.array([index]), layout.raised)[0][0, 2, 2]
        row = row._replace(sigma_z=round(np.sqrt(sigma_z**2 + doubt), 3))
    return row._replace(x=x, y=y, z=None if layout.flat else z)


def _misplacements(
    ids: Sequence[str], listed: Array, places: Array, spreads: Array
) -> tuple[list[Move], list[tuple[str, str]]]:
    place_of = {}
    for index in np.flatnonzero(lengths(places - listed) > 0).tolist():
        gaps = np.nan_to_num(lengths(listed - places[index]), nan=np.inf)
        place_of[index] = int(gaps.argmin()) if gaps.min() < 2 * faults.LEAST_SHIFT_M else index
    moved, swapped = [], []
    for index, other in place_of.items():
        if other == index or place_of.get(other) != index:
            vectors = listed[index], places[index], spreads[index]
            was, found, sigma = ((x, y, z) for x, y, z in np.array(vectors).tolist())
            moved.append(Move(ids[index], was, found, sigma, ids[other] * (other != index)))
        elif index < other:
            swapped.append((ids[index], ids[other]))
    return moved, swapped
