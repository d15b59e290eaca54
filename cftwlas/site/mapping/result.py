"""The anchors that a drive has shown, how well, and what to do about those that it has not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cftwlas.errors import listed
from cftwlas.records import Anchor
from cftwlas.results import Array, Flags
from cftwlas.site import frame, model, placing
from cftwlas.site.locate import lengths
from cftwlas.site.mapping import start
from cftwlas.site.model import changed, plan
from cftwlas.site.problem import LOOSE_SCALE, Problem
from cftwlas.site.solver import Fit, State, prior, student
from cftwlas.site.wheels import WHEEL_SIGMAS

LEAST_ANCHORS = 3
LEAST_BREADTH_M = 0.25  # RMS: an antenna's pattern and a wheel's wobble hide a narrower path
_CLEAR_LEAD = 15.0  # in cost, of a layout over its mirror image
_POOR_WHEELS = 5.0  # times their usual noise
_ODD_SCALE = 2.5  # sigmas of the wheels' scale
_USUAL_RISE_M, _RISE_SIGMA_M = 1.5, 2.0  # of the anchors over the tag
_LAG_SIGMA_S, _LEVER_SIGMA_M = 0.3, 0.3
_WALL_M, _PLAIN = 1.0, 3.0  # the sigma of an offset behind a wall, and the sigmas that show one
_OFFSET_SIGMA_M, _LEAST_SLOW_M = 0.07, 0.03  # of the best radios; free anchors hide more
_SHOWN = 2.5  # sigmas, of a lag or a lever arm
_OFF_TAPE_M = 0.2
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
    problem, state = _started(problem, given, lambda share: done(0.6 * share))
    free_z, turns = np.isnan(given.known[:, 2]), np.isfinite(problem.true_path[:, 3]).any()
    free: dict[str, Any] = {
        "ceiling": True,
        "height": not (given.height_known or problem.climbs),
        "lag": bool(problem.odometry or problem.truth),
        "lever": bool(problem.odometry or turns),
    }

    def fitted(kept: Flags) -> tuple[Problem, Fit]:
        nonlocal problem, state
        if kept.sum() < LEAST_ANCHORS:
            raise Refusal(
                f"fewer than {LEAST_ANCHORS} anchors can be placed from this path; {_TURN}"
            )
        among, free["anchors"] = problem.among(kept), placing.movable(kept, free_z)
        fit = among.fit(placing.on_side(state, free_z, given.side), **free).tuned()
        state = fit.state
        # Radios may read percents long, and wheels that slip overstate. Neither does the reverse.
        if state["wheels"][0] > _ODD_SCALE * WHEEL_SIGMAS[0] and not problem.scale_sigma:
            problem = replace(problem, scale_sigma=2 * LOOSE_SCALE)
            return fitted(kept)
        if (walled := _behind_walls(fit, kept)).any():
            among = among.given(
                offsets=prior("offsets", np.where(walled, _WALL_M, _OFFSET_SIGMA_M))
            )
            state = (fit := among.fit(state, **free).solved().tuned()).state
        done(0.9)
        _check_whole(among, fit)
        return among, fit

    gauge = [0, 1, 5] if problem.odometry else []  # the motions that only change the frame
    kept, among, fit, left_out = placing.sifted(fitted, state, free_z | True, free_z, gauge)
    pinned = kept & np.isfinite(given.known[:, 0])
    odd_scale = bool(problem.odometry and problem.scale_sigma and pinned.sum() < 2)
    if problem.odometry:
        fit = fit.at(_in_frame(problem, state, given.known, pinned))
    if problem.odometry and pinned.sum() > 1:
        among = replace(among, scale_sigma=2 * LOOSE_SCALE).given(tape=_tape(given.known))
        free["path"] = np.array([True, True, False, True])
        fit, gauge = among.fit(fit.state, **free).tuned(), []
    state = fit.state
    off = pinned & (np.abs(plan(state["anchors"] - given.known)) > _OFF_TAPE_M)
    if off.any():
        raise Refusal(
            f"the ranges disagree with the known x and y of {listed([*compress(given.ids, off)])}"
            "; measure them again, and check that y is to the left of x"
        )

    def found(name: str, usual: Any) -> bool:
        change = state[name] - usual
        return bool(free[name] and change**2 @ (1 / fit.covariance(name).diagonal()) > _SHOWN**2)

    return SiteMap(
        *_anchors(among, fit, given, kept, gauge),
        left_out={given.ids[k]: left_out[k] for k in sorted(left_out)},
        path=model.antenna(state, state["path"]),
        state=state,
        level=placing.is_level(state),
        odd_scale=odd_scale,
        lag_found=found("lag", 0),
        lever_found=found("lever", given.lever),
    )


def _anchors(
    problem: Problem, fit: Fit, given: Given, kept: Flags, gauge: list[int]
) -> tuple[list[Anchor], Array]:
    """The rows of the anchor file, and their covariances. What was measured stays as it is."""
    at, taped = np.flatnonzero(kept), np.isfinite(given.known)
    state = placing.on_side(fit.state, ~taped[:, 2], given.side)
    covariances = placing.covariances(problem, fit, at, ~taped[:, 2], gauge)[0]
    covariances += model.pattern(state)
    covariances *= ~taped[at, :, None] * ~taped[at, None, :]
    covariances += model.TAPE_SIGMA_M**2 * np.eye(3) * taped[at, :, None]
    places = np.where(taped, given.known, state["anchors"])
    biases = state["bias"] + state["offsets"]
    rows = np.column_stack([places, biases, problem.errors(fit).sigma])[at]
    rows = np.column_stack([rows, covariances[:, 2, 2] ** 0.5]).round(3)
    scale = round(float(state["scale"][0]), 6)
    named = zip(compress(given.ids, kept), rows.tolist())
    return [Anchor._make([name, *row, scale]) for name, row in named], covariances


def _started(
    problem: Problem, given: Given, done: Callable[[float], None]
) -> tuple[Problem, State]:
    """The problem with the priors of a site that nobody has seen, and a first layout."""
    known, free_z = given.known, np.isnan(given.known[:, 2])
    level = given.height + np.mean(np.nan_to_num(problem.true_path[:, 2]))
    usual = level + given.side * _USUAL_RISE_M
    problem = problem.given(
        ceiling=model.ceiling,
        field=partial(model.wide_field, noise=model.ANY_SLOW._replace(least=_LEAST_SLOW_M)),
        # Not heavy-tailed: an anchor's offset and its distance would run off against each other.
        offsets=prior("offsets", _OFFSET_SIGMA_M),
        rise=prior("ceiling", _RISE_SIGMA_M, usual),
        height=prior("height", _RISE_SIGMA_M / 2, given.height),
        lag=prior("lag", _LAG_SIGMA_S, loss=student),
        lever=prior("lever", _LEVER_SIGMA_M, np.array(given.lever), student),
    )
    anchors = np.where(np.isnan(known), [np.nan, np.nan, usual], known)
    if problem.odometry or problem.truth:
        anchors[:, :2] = np.nan
    else:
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
    if placing.placed(state).any() and frame.breadth(state["path"]) < LEAST_BREADTH_M:
        line = lengths(state["path"][:, :2].std(axis=0)) > 2 * LEAST_BREADTH_M
        straight = "is a straight line, so an anchor may be on either side"
        raise Refusal(f"the path {straight if line else 'stays on one spot'}; {_TURN}")
    return problem, changed(state, white=problem.drive.sigma)


def _behind_walls(fit: Fit, kept: Flags) -> Flags:
    """Anchors that always read a metre long. Antennas' patterns mimic that, but on all alike."""
    loose = Fit({**fit.terms, "offsets": prior("offsets", _WALL_M)}, fit.state, fit.free).solved(6)
    apart = np.eye(len(kept)) - kept / kept.sum()
    gaps = loose.state["offsets"] - np.median(loose.state["offsets"][kept])
    sigmas = gaps / np.sqrt((apart @ loose.covariance("offsets") @ apart.T).diagonal())
    usual = np.sqrt(np.mean(np.sort(sigmas[kept] ** 2)[:-1]))
    return np.asarray((gaps > _WALL_M) & (sigmas > _PLAIN * max(usual, 1)))


def _tape(known: Array) -> Any:
    return prior("anchors", model.TAPE_SIGMA_M, known, student)


def _check_whole(problem: Problem, fit: Fit) -> None:
    """What no anchor's covariance shows: a path that is not this drive's, or a mirror image."""
    state = fit.state
    loose = max(state[noise.name][0] / noise.usual for noise in (model.SLIDE, model.VEER))
    if loose > _POOR_WHEELS or problem.strays(state) or placing.misfit(fit, slice(None)):
        raise Refusal(
            "the ranges do not fit the path; check that both are of the same drive and tag "
            "(--tag-id), in metres, and on one clock (--time-offset)"
        )
    if problem.odometry:
        flip = {"anchors": [1, -1, 1], "path": [1, -1, 1, -1], "lever": [1, -1]}
        mirrored = changed(state, **{name: state[name] * by for name, by in flip.items()})
        # A line that the wheels have bent fits some layout too, and the fit may have stayed there.
        bent = problem.odometry.steps(problem.drive.stamps).least_breadth() < LEAST_BREADTH_M
        if bent or fit.at(mirrored).solved(3).cost < fit.cost + _CLEAR_LEAD:
            raise Refusal(f"the wheels turn too little to tell left from right; {_TURN}")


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
