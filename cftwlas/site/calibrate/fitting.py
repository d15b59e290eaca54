"""Fits a drive among listed anchors: on its own, to a truth that agrees, and with new anchors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.settings import Settings
from cftwlas.site import placing
from cftwlas.site.calibrate import faults
from cftwlas.site.calibrate.faults import Layout
from cftwlas.site.drive import LEAST_RANGES
from cftwlas.site.locate import lengths
from cftwlas.site.model import ANY_SLOW, CLIMB, changed, wide_field
from cftwlas.site.problem import LOOSE_SCALE, SAME_PATH_M, Problem
from cftwlas.site.solver import Fit
from cftwlas.site.truths import TruthAt

_NO_FIT = 2.5  # times the ranges' own noise, left by a fit
# Far anchors and ranges that are all this short fit a file in feet, and no radio gives those.
_SHORTEST_M = 3.0
_SAME_PATH_SHARE = 0.1  # of a range: a truth that lies further off is another's
_NO_SCALE = 0.001  # the sigma of one that is not plain
_BOB = 0.03  # m/√s: a tag that passed for level may still be in somebody's hand
_PLAIN_SCALE = 2.5  # sigmas


class TruthUse(Enum):
    NOT_GIVEN = "not given"
    USED = "used"
    USED_WITHOUT_HEIGHT = "used without its heights"
    NO_OVERLAP = "no overlap"
    NO_FIT = "no fit"

    @property
    def used(self) -> bool:
        return self in (TruthUse.USED, TruthUse.USED_WITHOUT_HEIGHT)


class Solved(NamedTuple):
    problem: Problem
    layout: Layout
    fit: Fit
    rivals: list[tuple[int, ...]]
    fits: bool


def solve(
    problem: Problem, home: Array, flat: bool, settings: Settings, tick: Callable[[], None]
) -> Solved | None:
    """None when too few cycles have a range to spare."""
    if len(problem.drive.ranges) < LEAST_RANGES or np.sum(problem.spare > 0) < LEAST_RANGES:
        return None
    state, none = problem.start(home), np.zeros(len(home), bool)
    state["path"][:, 2] = np.mean(home[:, 2]) + (1.0 if settings.tag_side == "above" else -1.0)
    layout = Layout(home, none, none, flat)
    problem, fit = faults.started(problem, layout, problem.following(state, problem.true_path))
    layout, fit, rivals = faults.search(problem, layout, fit, tick)
    fits = (
        fit.state["white"] < _NO_FIT * problem.drive.sigma
        and fit.state["bias"] + settings.range_bias > -_SHORTEST_M
        and 2 * layout.loose.sum() <= len(np.unique(problem.drive.anchor))  # or any site would fit
        and not (placing.misfit(fit, slice(None)) or problem.strays(fit.state))
    )
    return Solved(problem, layout, fit, rivals, bool(fits))


def with_truth(
    problem: Problem,
    truths: Sequence[TruthAt],
    alone: Solved | None,
    solved: Callable[[Problem], Solved | None],
) -> tuple[Solved | None, TruthUse, int]:
    """The fit to the nearest reading of a truth, and which that is.

    A truth in another frame or on another clock would be written into the biases, so it is checked.
    """
    if not truths or not len(problem.drive.ranges):
        return alone, TruthUse.NOT_GIVEN, 0
    # A robot's own trajectory is often that of its base, on the floor, and not the antenna's.
    problem = replace(problem, scale_sigma=LOOSE_SCALE, lifted=bool(problem.climbs))
    readings = [replace(problem, truth=truth) for truth in truths]
    if np.isfinite(readings[0].true_path[:, 0]).sum() < LEAST_RANGES:
        return alone, TruthUse.NO_OVERLAP, 0
    nearest = 0
    if alone and alone.fits:
        path, reach = alone.fit.state["path"], problem.drive.ranges - alone.fit.state["bias"]
        gaps = [np.nanmedian(lengths((one.true_path - path)[:, :2])) for one in readings]
        nearest = int(np.nanargmin(gaps))
        if gaps[nearest] > SAME_PATH_M and gaps[nearest] > _SAME_PATH_SHARE * np.median(reach):
            return alone, TruthUse.NO_FIT, nearest
    if not (found := solved(readings[nearest])) or not found.fits:
        return alone, TruthUse.NO_FIT, nearest
    lifted = abs(found.fit.state["height"]) > SAME_PATH_M
    return found, TruthUse.USED_WITHOUT_HEIGHT if lifted else TruthUse.USED, nearest


def with_unlisted(solved: Solved, whole: Problem) -> tuple[Solved, dict[int, str]]:
    """With the anchors that the file lacks, if the drive shows them; and else why it does not."""
    layout, state = solved.layout, solved.fit.state
    new = np.isnan(layout.home[:, 0])
    if not new.any():
        return solved, {}
    free_z = new & (not layout.flat)
    layout.home[new, 2] = state["anchors"][new, 2] = np.median(layout.home[~new, 2])
    state = placing.place(whole, changed(state, white=2 * whole.drive.sigma), free_z, new)

    def fitted(added: Flags) -> tuple[Problem, Fit]:
        problem, loose = whole.among(~new | added), layout.loosened(added)
        return problem, loose.settled(problem, faults.on_usual_side(loose, state)).tuned()

    added, problem, fit, unplaced = placing.sifted(fitted, state, new, free_z, [])
    return solved._replace(problem=problem, layout=layout.loosened(added), fit=fit), unplaced


def finished(solved: Solved) -> Solved:
    """Fitted once more for the biases, with slow errors as large as they are, which tempers them.

    A truth now holds the path. Only that shows a scale, which is kept if it is plain.
    """
    problem, state, parked = solved.problem, solved.fit.state, solved.problem.drive.parked
    drive = problem.drive.with_spells(1 - solved.fit.verdicts["ranges"].clear)
    problem = replace(problem, drive=drive, climbs=problem.climbs and CLIMB).given(field=wide_field)
    gaps = np.isnan(problem.true_path)
    path = np.where(gaps, state["path"], problem.true_path)
    state = changed(state, path=path, slow=ANY_SLOW.usual, climb=max(state["climb"][0], _BOB))
    # At one spot, the slow error is all that there is to calibrate.
    free: dict[str, Any] = {"path": gaps & [True, True, True, False], "field": not parked}
    fit = solved.layout.fit(problem, state, **free).tuned()
    if parked or fit.state["scale"] ** 2 < _PLAIN_SCALE**2 * fit.covariance("scale")[0]:
        problem = replace(problem, scale_sigma=min(problem.scale_sigma, _NO_SCALE))
        fit = solved.layout.fit(problem, fit.state, **free).solved(8)
    return solved._replace(problem=problem, fit=fit)
