"""The anchors that a drive has shown, how well, and what to do about those that it has not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cftwlas.errors import listed
from cftwlas.records import Anchor
from cftwlas.results import Array, Flags
from cftwlas.site import frame, model
from cftwlas.site.drive import LEAST_RANGES
from cftwlas.site.locate import lengths
from cftwlas.site.mapping import start
from cftwlas.site.model import changed, plan
from cftwlas.site.problem import LOOSE_SCALE, Problem
from cftwlas.site.solver import Fit, State, prior, student
from cftwlas.site.wheels import WHEEL_SIGMAS

LOOSEST_M = 0.4  # the horizontal sigma of an anchor that is kept
LEAST_ANCHORS = 3
LEAST_BREADTH_M = 0.25  # RMS: an antenna's pattern and a wheel's wobble hide a narrower path
_CLEAR_LEAD = 15.0  # in cost, of a layout over its mirror image
# Passers-by may lengthen most of an anchor's ranges, but nothing shortens many.
_LEAST_CLEAR, _MOST_SHORT = 0.25, 0.15
_POOR_WHEELS = 5.0  # times their usual noise
_ODD_SCALE = 2.5  # sigmas of the wheels' scale
_USUAL_RISE_M, _RISE_SIGMA_M = 1.5, 2.0  # of the anchors over the tag
_LAG_SIGMA_S, _LEVER_SIGMA_M = 0.3, 0.3
_OFF_TAPE_M = 0.2
_LEVEL_M = 0.5  # a path that keeps within this in height is taken for a robot's on a floor
_TURN = "drive a loop around the area, with turns, and pass near each anchor"


class Refusal(Exception):
    """The drive gives no map that could be trusted. The text says what would."""


class Given(NamedTuple):
    """What the user knows."""

    ids: Sequence[str]
    known: Array  # (N, 3), NaN where it was not measured
    height: float  # of the antenna over the path
    height_known: bool
    lever: tuple[float, float]
    side: float  # 1 where the anchors are likelier above the tag, -1 below
    flat: bool  # a 2D site


@dataclass(frozen=True)
class SiteMap:
    anchors: list[Anchor]
    covariances: Array  # (N, 3, 3), apart from what the frame leaves to convention
    left_out: dict[str, str]  # with why, and what to do
    path: Array  # (K, 3) of the antenna
    state: State
    level: bool
    odd_scale: bool  # whether the wheels and the radios are at odds over lengths
    lag_found: bool
    lever_found: bool


def map_site(problem: Problem, given: Given, done: Callable[[float], None]) -> SiteMap:
    pinned, free_z = np.isfinite(given.known[:, :2]).all(axis=1), np.isnan(given.known[:, 2])
    problem, state = _started(problem, given, lambda share: done(0.6 * share))
    kept = start.placed(state)
    left_out = dict.fromkeys(np.flatnonzero(~kept), "it was heard too seldom; drive near it")
    free = {"ceiling": True, "height": not (given.height_known or problem.climbs)}
    free["lag"] = bool(problem.odometry or problem.truth)
    free["lever"] = bool(problem.odometry) or bool(np.isfinite(problem.true_path[:, 3]).any())

    gauge = [0, 1, 5] if problem.odometry else []  # the motions that only change the frame

    def fitted(problem: Problem, state: State, **more: Any) -> Fit:
        moves = kept[:, None] & (free_z[:, None] | np.array([True, True, False]))
        return problem.among(kept).fit(state, anchors=moves, **free, **more).tuned()

    while True:
        if kept.sum() < LEAST_ANCHORS:
            raise _too_few(given, left_out)
        fit = fitted(problem, _on_side(state, given))
        if abs(fit.state["wheels"][0]) > _ODD_SCALE * WHEEL_SIGMAS[0] and not problem.scale_sigma:
            problem = replace(problem, scale_sigma=2 * LOOSE_SCALE)
            fit = fitted(problem, fit.state)
        done(0.9)
        _check_whole(problem.among(kept), fit)
        state, at = fit.state, np.flatnonzero(kept)
        doubts, rivals = _doubts(problem.among(kept), fit, at, free_z)
        spread = _covariances(fit, at, gauge, judged=True) + doubts
        if not (poor := _poor(problem.among(kept), fit, at, spread, rivals)):
            break
        left_out |= poor
        kept[list(poor)] = False

    odd_scale = bool(problem.odometry and problem.scale_sigma and (pinned & kept).sum() < 2)
    if problem.odometry:
        fit = fit.at(state := _in_frame(problem, state, given.known, pinned & kept))
        if (pinned & kept).sum() > 1:
            problem = replace(problem, scale_sigma=2 * LOOSE_SCALE).given(tape=_tape(given.known))
            fit, gauge = fitted(problem, state, path=np.array([True, True, False, True])), []
            state = fit.state
    if off := [
        given.ids[k] for k in at if abs(plan(state["anchors"][k] - given.known[k])) > _OFF_TAPE_M
    ]:
        raise Refusal(
            f"the ranges do not agree with the known x and y of {listed(off)}; measure them again, "
            "and check that y is to the left of x"
        )

    places = np.where(np.isnan(given.known), _on_side(state, given)["anchors"], given.known)
    path = model.antenna(state, state["path"])
    covariances, level = _covariances(fit, at, gauge) + doubts, _is_level(state)
    if level:
        rise = places[at, 2] - path[:, 2].mean()
        covariances[:, 2, 2] += 2 * rise**2 - doubts[:, 2, 2] + _LEVEL_M**2  # either side
    covariances += np.diag(model.PATTERN * state["slow"]) ** 2
    taped = np.isfinite(given.known[at])
    covariances *= ~taped[:, :, None] * ~taped[:, None, :]
    covariances += model.TAPE_SIGMA_M**2 * np.eye(3) * taped[:, :, None]
    biases, sigmas = state["bias"] + state["offsets"], problem.among(kept).errors(fit).sigma
    rows = np.column_stack([places[at], biases[at], sigmas[at], covariances[:, 2, 2] ** 0.5])
    scale = round(float(state["scale"][0]), 4)
    anchors = [Anchor(given.ids[k], *row, scale) for k, row in zip(at, rows.round(3).tolist())]
    found = (
        free[name] and np.sum(change**2 / fit.covariance(name).diagonal()) > 2.5**2
        for name, change in (("lag", state["lag"]), ("lever", state["lever"] - given.lever))
    )
    reasons = {given.ids[k]: left_out[k] for k in sorted(left_out)}
    return SiteMap(anchors, covariances, reasons, path, state, level, odd_scale, *found)


def _started(
    problem: Problem, given: Given, done: Callable[[float], None]
) -> tuple[Problem, State]:
    """The problem with the priors of a site that nobody has seen, and a first layout."""
    known, free_z = given.known, np.isnan(given.known[:, 2])
    level = given.height + np.mean(np.nan_to_num(problem.true_path[:, 2]))
    usual = level + given.side * _USUAL_RISE_M
    problem = problem.given(
        ceiling=model.ceiling,
        # Not heavy-tailed: an anchor's offset and its distance would run off against each other.
        offsets=prior("offsets", model.OFFSET_SIGMA_M),
        rise=prior("ceiling", _RISE_SIGMA_M, usual),
        height=prior("height", _RISE_SIGMA_M / 2, given.height),
        lag=prior("lag", _LAG_SIGMA_S, loss=student),
        lever=prior("lever", _LEVER_SIGMA_M, np.array(given.lever), student),
    )
    anchors = np.where(np.isnan(known), [np.nan, np.nan, usual], known)
    if problem.odometry or problem.truth:
        anchors[:, :2] = np.nan
    else:
        anchors[np.isnan(anchors).any(axis=1), :2] = np.nan
        problem = problem.given(tape=_tape(known))
    coarse = problem.on(problem.drive.knotted(start.COARSE_S)) if problem.odometry else problem
    values = {"ceiling": usual, "height": given.height, "lever": given.lever}
    # A wide sigma lets every range pull while the layout is far off.
    state = changed(coarse.start(anchors), white=max(2 * problem.drive.sigma, 0.25), **values)
    if problem.odometry:
        state = start.along_wheels(coarse, changed(state, veer=0.06, slide=0.05), free_z, done)
        path = [np.interp(problem.drive.knots, coarse.drive.knots, one) for one in state["path"].T]
        state = changed(state, path=np.transpose(path))
    elif problem.truth:
        state = start.beside_truth(problem, state, free_z)
    else:
        state = start.from_known(problem, state, free_z)
    if start.placed(state).any() and frame.breadth(state["path"]) < LEAST_BREADTH_M:
        line = lengths(state["path"][:, :2].std(axis=0)) > 2 * LEAST_BREADTH_M
        why = (
            "is a straight line, so an anchor may be on either side"
            if line
            else "stays on one spot"
        )
        raise Refusal(f"the path {why}; {_TURN}")
    return problem, changed(state, white=problem.drive.sigma)


def _is_level(state: State) -> bool:
    return bool(np.ptp(np.percentile(state["path"][:, 2], (2, 98))) < _LEVEL_M)


def _on_side(state: State, given: Given) -> State:
    """A level drive fits an anchor above the tag as well as one below: take the usual side."""
    anchors, level = state["anchors"].copy(), np.median(state["path"][:, 2]) + state["height"]
    guessed = np.isnan(given.known[:, 2]) & _is_level(state)
    anchors[guessed, 2] = level + given.side * np.abs(anchors[guessed, 2] - level)
    return changed(state, anchors=anchors)


def _tape(known: Array) -> Any:
    return prior("anchors", model.TAPE_SIGMA_M, known, student)


def _check_whole(problem: Problem, fit: Fit) -> None:
    """What no anchor's covariance shows: a path that is not this drive's, or a mirror image."""
    state = fit.state
    loose = max(
        state[noise.name][0] / noise.usual for noise in (model.SLIDE, model.VEER, model.STRAY)
    )
    if loose > _POOR_WHEELS or _misfit(fit, slice(None)):
        raise Refusal(
            "the ranges do not fit the path; check that both are of the same drive and tag "
            "(--tag-id), in metres, and on one clock (--time-offset)"
        )
    if problem.odometry:
        flip = {"anchors": [1, -1, 1], "path": [1, -1, 1, -1], "lever": [1, -1]}
        mirrored = changed(state, **{name: state[name] * by for name, by in flip.items()})
        if fit.at(mirrored).solved(3).cost < fit.cost + _CLEAR_LEAD:
            raise Refusal(f"the wheels turn too little to tell left from right; {_TURN}")


def _misfit(fit: Fit, rows: Any) -> bool:
    clear, short = fit.verdicts["ranges"].clear[rows], fit.rows["ranges"].residual[rows] < 0
    return bool(clear.mean() < _LEAST_CLEAR or np.mean((1 - clear) * short) > _MOST_SHORT)


def _doubts(problem: Problem, fit: Fit, at: Any, free_z: Flags) -> tuple[Array, Array]:
    """What each anchor's rival places add to its covariance, and the likeliest of them."""
    state, drive = fit.state, problem.drive
    sigma = float(np.hypot(state["white"], state["slow"])[0])
    places, costs = problem.rivals(state, at, free_z, sigma, model.OFFSET_SIGMA_M)
    # A cell of the field is one look at an anchor, and its neighbours err much alike.
    looks = np.maximum(model.Grid.under(drive, state).looks[at] / 2, 2)
    chances = 1 / (1 + np.exp(np.minimum((costs - costs[0]) * looks, 50)))
    gaps = (places - places[0]) * np.sqrt(chances)[..., None]
    each = np.arange(len(at))
    worst = lengths(gaps[..., :2]).argmax(axis=0)
    doubts = gaps[worst, each, :, None] * gaps[worst, each, None, :]
    doubts[:, 2, 2] = (gaps[..., 2] ** 2).max(axis=0)
    return doubts, places[worst, each]


def _covariances(fit: Fit, at: Any, gauge: list[int], judged: bool = False) -> Array:
    """An anchor is `judged` by its own looseness: not by another's, nor by that of the scale."""
    rows, whole = (3 * at[:, None] + np.arange(3)).ravel(), fit.covariance("anchors", "scale")
    if judged and gauge:
        whole -= np.outer(whole[-1], whole[-1]) / whole[-1, -1]
    motions = frame.motions(fit.state["anchors"][at])[:, gauge]
    return frame.apart_from(motions, whole[np.ix_(rows, rows)], judged)


def _poor(problem: Problem, fit: Fit, at: Any, spread: Array, rivals: Array) -> dict[Any, str]:
    """The anchors that are not shown, each with the reason."""
    drive, anchors, poor = problem.drive, fit.state["anchors"], {}
    heard = model.heard_from(drive, fit.state)
    for k, sigma, rival in zip(at, np.sqrt(np.abs(spread[:, 0, 0] + spread[:, 1, 1])), rivals):
        own, here = drive.anchor == k, anchors[k]
        if not problem.links and own.sum() < LEAST_RANGES:
            poor[k] = "it was heard too seldom; drive near it"
        elif own.any() and _misfit(fit, own):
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


def _too_few(given: Given, left_out: dict[Any, str]) -> Refusal:
    lines = (f"\n  '{given.ids[k]}': {left_out[k]}" for k in sorted(left_out)[:12])
    return Refusal(f"fewer than {LEAST_ANCHORS} anchors are shown; {_TURN}{''.join(lines)}")


def _in_frame(problem: Problem, state: State, known: Array, pinned: Flags) -> State:
    """That of the known anchors, or else the odometry's as it lay when the drive began."""
    assert problem.odometry
    began, here = problem.odometry.poses(problem.drive.stamps[:1])[0], state["path"][0]
    turn, source, target = began[3] - here[3], here, began
    if pinned.any():
        source, target = state["anchors"][pinned].mean(axis=0), known[pinned].mean(axis=0)
    if pinned.sum() > 1:
        turn = frame.onto(state["anchors"][pinned], known[pinned])[0]
    shift = plan(target) - plan(source) * np.exp(1j * turn)
    return changed(state, **{n: frame.moved(state[n], turn, shift) for n in ("anchors", "path")})
