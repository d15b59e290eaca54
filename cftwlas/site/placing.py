"""Anchors that nobody has measured: placing them beside a path, and judging how well that went.

An anchor that is not placed yet has NaN for x and y.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cftwlas.estimator.error_model import BLOCKED_SHARE, BLOCKED_SPELL_S
from cftwlas.results import Array, Flags, Indices
from cftwlas.site import frame, model
from cftwlas.site.drive import LEAST_RANGES
from cftwlas.site.locate import lengths
from cftwlas.site.model import OFFSET_SIGMA_M, changed, plan
from cftwlas.site.problem import Problem
from cftwlas.site.solver import Fit, State

LOOSEST_M = 0.3  # the horizontal sigma of an anchor that is kept, so that none is a metre off
FEWEST_RANGES, _LEAST_LINKS = 8, 3  # to place an anchor for now
TOO_SELDOM = "it was heard too seldom; drive near it"
_LEVEL_M = 0.5  # a path that keeps within this in height is taken for a robot's on a floor
_SPELL_S = 1.5 * BLOCKED_SPELL_S  # a long blockage
_BETTER = 0.1  # in the cost of one range, for an anchor to leave its place
# Passers-by may lengthen most of an anchor's ranges, but nothing shortens many.
_LEAST_CLEAR, _MOST_SHORT = 0.25, 0.15


def movable(which: Flags, free_z: Flags) -> Flags:
    """The (N, 3) coordinates of these anchors, without the heights that are known."""
    return np.asarray(which[:, None] & (free_z[:, None] | np.array([True, True, False])))


def placed(state: State) -> Flags:
    return np.asarray(np.isfinite(state["anchors"][:, 0]))


def place(problem: Problem, state: State, free_z: Flags, which: Flags | bool = True) -> State:
    """These anchors where the path puts them, unless they are as good where they are."""
    anchors, links = state["anchors"].copy(), problem.links
    enough = problem.drive.counts(len(anchors)) >= FEWEST_RANGES
    if links:
        ends, others = np.append(links.first, links.second), np.append(links.second, links.first)
        enough |= np.bincount(ends, placed(state)[others], len(anchors)) >= _LEAST_LINKS
    if len(at := np.flatnonzero(enough & which)):
        places, costs = problem.rivals(state, at, free_z, state["white"][0], 3 * OFFSET_SIGMA_M)
        costs[0] -= _BETTER * placed(state)[at]
        costs[-1] += _BETTER  # the other side of the tag's height
        best = costs.argmin(axis=0)
        moves = (best > 0) | ~placed(state)[at]
        anchors[at[moves]] = places[best, np.arange(len(at))][moves]
    return changed(state, anchors=anchors)


def is_level(state: State) -> bool:
    return bool(np.ptp(np.percentile(state["path"][:, 2], (2, 98))) < _LEVEL_M)


def rises(state: State) -> Array:
    """Of the anchors over the tag."""
    return np.asarray(state["anchors"][:, 2] - np.median(state["path"][:, 2]) - state["height"])


def on_side(state: State, which: Flags, side: float) -> State:
    """A level drive fits an anchor above the tag as well as one below: take the usual side."""
    anchors, rise = state["anchors"].copy(), rises(state)
    anchors[:, 2] -= 2 * rise * (which & (side * rise < 0) & is_level(state))
    return changed(state, anchors=anchors)


def misfit(fit: Fit, rows: Any) -> bool:
    clear, short = fit.verdicts["ranges"].clear[rows], fit.rows["ranges"].residual[rows] < 0
    return bool(clear.mean() < _LEAST_CLEAR or np.mean((1 - clear) * short) > _MOST_SHORT)


def doubts(problem: Problem, fit: Fit, at: Indices, free_z: Flags) -> tuple[Array, Array]:
    """What each anchor's rival places add to its covariance, and the likeliest of them."""
    state, drive = fit.state, problem.drive
    sigma = float(np.hypot(state["white"], state["slow"])[0])
    places, costs = problem.rivals(state, at, free_z, sigma, model.OFFSET_SIGMA_M)
    # A cell of the field is one look at an anchor, and its neighbours err much alike.
    looks = np.maximum(model.Grid.under(drive, state).looks[at] / 2, 2)
    if problem.links:
        looks += np.bincount(np.append(*problem.links[:2]), minlength=len(free_z))[at]
    chances = 1 / (1 + np.exp(np.minimum((costs - costs[0]) * looks, 50)))
    gaps = (places - places[0]) * np.sqrt(chances)[..., None]
    each = np.arange(len(at))
    worst = lengths(gaps[..., :2]).argmax(axis=0)
    added = gaps[worst, each, :, None] * gaps[worst, each, None, :]
    added[:, 2, 2] = (gaps[..., 2] ** 2).max(axis=0)
    if is_level(state):  # the other side is as likely, and even the distance is hardly shown
        added[:, 2, 2] = (2 * rises(state)[at] ** 2 + _LEVEL_M**2) * free_z[at]
    return added, places[worst, each]


def _without_spells(problem: Problem, fit: Fit, at: Indices) -> Problem:
    """Without the spell of each anchor whose blockage would move it most, or half its ranges."""
    drive, gain = problem.drive, fit.gain("ranges", "anchors")
    kept = np.ones(len(gain), bool)
    for k in at:
        own = np.flatnonzero(drive.anchor == k)
        moves = np.append(0, np.cumsum(plan(gain[own, 3 * k : 3 * k + 2])))
        ends = np.searchsorted(drive.times[own], drive.times[own] + _SPELL_S)
        ends = np.append(np.minimum(ends, np.arange(len(own)) + len(own) // 2), len(own))
        first = np.abs(moves[ends] - moves).argmax()
        kept[own[first : ends[first]]] = False
    return problem.on(drive.part(kept))


def covariances(
    problem: Problem, fit: Fit, at: Indices, free_z: Flags, gauge: list[int], judged: bool = False
) -> tuple[Array, Array]:
    """Each anchor's, by all ranges or without a spell of them if that is worse; and its rival.

    An anchor that rests on one spell moves to fit a blockage there, and no residual shows that.
    It is `judged` by its own looseness: not by another's, nor by that of the scale.
    """
    rows = np.append(3 * at[:, None] + np.arange(3), -1)
    motions = frame.motions(fit.state["anchors"][at])[:, gauge]

    def spread(part: Problem, own: Fit, chance: float) -> tuple[Array, Array]:
        whole = own.covariance("anchors", "scale")[np.ix_(rows, rows)]
        shift = np.hstack([(own.state[n] - fit.state[n]).ravel() for n in ("anchors", "scale")])
        by_scale = whole[-1] / whole[-1, -1] * bool(gauge)
        shift = shift[rows] - by_scale * shift[-1]
        whole += chance * np.outer(shift, shift) - judged * np.outer(by_scale, whole[-1])
        added, rivals = doubts(part, own, at, free_z)
        return frame.apart_from(motions, whole[:-1, :-1], judged) + chance * added, rivals

    without = _without_spells(problem, fit, at)
    refit = without.fit(fit.state, False, **fit.free).solved(6)
    usual, rivals = spread(problem, fit, 1)
    other = spread(without, refit, BLOCKED_SHARE if judged else 1)[0]
    worse = np.trace((other - usual)[:, :2, :2], axis1=1, axis2=2) > 0
    return np.where(worse[:, None, None], other, usual), rivals


def sifted(
    fitted: Callable[[Flags], tuple[Problem, Fit]],
    state: State,
    wanted: Flags,
    free_z: Flags,
    gauge: list[int],
) -> tuple[Flags, Problem, Fit, dict[int, str]]:
    """The wanted anchors that the drive shows, their fit, and why each other one is left out."""
    kept = wanted & placed(state)
    left_out = dict.fromkeys(np.flatnonzero(wanted & ~kept).tolist(), TOO_SELDOM)
    while True:
        (problem, fit), at = fitted(kept), np.flatnonzero(kept)
        if not (poor := _poorly_placed(problem, fit, at, free_z, gauge) if len(at) else {}):
            return kept, problem, fit, left_out
        left_out |= poor
        kept[list(poor)] = False


def _poorly_placed(
    problem: Problem, fit: Fit, at: Indices, free_z: Flags, gauge: list[int]
) -> dict[int, str]:
    spread, rivals = covariances(problem, fit, at, free_z, gauge, judged=True)
    drive, anchors, poor = problem.drive, fit.state["anchors"], {}
    heard = model.heard_from(drive, fit.state)
    for k, sigma, rival in zip(
        at.tolist(), np.sqrt(np.abs(spread[:, 0, 0] + spread[:, 1, 1])), rivals
    ):
        own, here = drive.anchor == k, anchors[k]
        if not problem.links and own.sum() < LEAST_RANGES:
            poor[k] = TOO_SELDOM
        elif own.any() and misfit(fit, own):
            poor[k] = "its ranges fit no one place; clear its view, and see that it stays put"
        elif not sigma < LOOSEST_M:
            poor[k] = "it was heard from one side only; drive closer to it, and past it two ways"
            if own.any() and abs(plan(rival - here)) > 5 * LOOSEST_M:
                near = heard[own][lengths(heard[own] - here).argmin()]
                poor[k] = "it was heard along one line only, and may be on either side of it; "
                poor[k] += f"turn towards it where the path passes it, {_way(fit.state, near)}"
    return poor


def _way(state: State, place: Array) -> str:
    path = plan(state["path"])[::4]
    driven = np.abs(np.diff(path[: np.abs(path - plan(place)).argmin() + 1])).sum()
    return f"{driven:.0f} m into the drive"
