"""A first layout: beside another localizer's path, along the wheels', or from known anchors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.site.frame import breadth, moved
from cftwlas.site.locate import lengths
from cftwlas.site.model import changed, plan
from cftwlas.site.placing import FEWEST_RANGES, movable, place, placed
from cftwlas.site.problem import Problem
from cftwlas.site.solver import State
from cftwlas.site.wheels import Steps

COARSE_S = 1.0  # between the knots of a rough fit
_LEG_M, _LEG_RAD, _LEG_S = 15.0, 3.0, 30.0  # dead reckoning is trusted for one of these at a time
_GROWTH = 1.2  # the whole is fitted again when it is this much longer, which keeps the work linear


def settle(problem: Problem, state: State, free_z: Flags, steps: int = 8, **free: Any) -> State:
    """A rough fit of the path and the anchors that are placed."""
    among = placed(state)
    moves = movable(among, free_z)
    free = {"anchors": moves, "ceiling": True, "lever": True, **free}
    return problem.among(among).fit(state, True, **free).solved(steps, 0.5).state


def beside_truth(problem: Problem, state: State, free_z: Flags) -> State:
    state = problem.following(state, problem.true_path)
    for _ in range(3):
        state = place(problem, state, free_z)
        state = settle(problem, state, free_z, path=False, lag=True)
    return state


def from_known(problem: Problem, state: State, free_z: Flags) -> State:
    """The anchors place the tag, the tag places more anchors, and so on."""
    known = placed(state)
    for _ in range(len(known)):
        among, drive = placed(state), problem.drive
        places = problem.located(state, among, bool(problem.climbs))[0]
        held = problem.on(drive.part(np.isfinite(places[drive.between()[0], 0])))
        if len(held.drive.ranges) < FEWEST_RANGES:
            break
        state = settle(held, problem.following(state, places), free_z)
        state = settle(held, place(held, state, free_z, ~known), free_z)
        if (placed(state) == among).all():
            break
    return state


def along_wheels(
    problem: Problem, state: State, free_z: Flags, done: Callable[[float], None]
) -> State:
    """From the bend that shows most, a leg at a time each way, so that drift never adds up."""
    assert problem.odometry
    drive, steps = problem.drive, problem.odometry.steps(problem.drive.stamps)
    effort = np.abs(steps.moves) / _LEG_M + np.abs(steps.turns) / _LEG_RAD + steps.spans / _LEG_S
    half_legs = np.unique(np.floor(2 * np.append(0, np.cumsum(effort))), return_index=True)[1]
    ends = np.unique(np.append(half_legs, len(effort)))
    path = steps.reckoned(state["wheels"])
    bends = [
        breadth(path[start : end + 1]) for start, end in zip(ends, ends[min(4, len(ends) - 1) :])
    ]
    low = high = int(np.argmax(bends)) + min(2, len(ends) - 1)
    fitted = 0
    while low > 0 or high < len(ends) - 1:
        first, last = ends[low], ends[high]
        low, high = max(low - 2, 0), min(high + 2, len(ends) - 1)
        whole = slice(ends[low], ends[high] + 1)
        legs = slice(whole.start, first + 1), slice(last, whole.stop)
        heard = np.zeros(len(free_z), bool)
        for leg, joint in zip(legs, (first, last)):
            if leg.stop - leg.start > 1:
                part = Steps._make(values[leg.start : leg.stop - 1] for values in steps)
                path[leg] = _joined(part.reckoned(state["wheels"]), joint - leg.start, path[joint])
                heard[drive.window(leg).anchor] = True

        before, grown = state["anchors"], problem.on(drive.window(whole))
        state = place(grown, changed(state, path=path[whole]), free_z, heard)
        jumped = placed(state) & ~(lengths(state["anchors"] - before) < 0.5)
        if jumped.any() or len(grown.drive.knots) > _GROWTH * fitted:
            state, fitted = settle(grown, state, free_z), len(grown.drive.knots)
            path[whole] = state["path"]
        else:
            held: dict[str, Any] = dict.fromkeys(
                ("anchors", "ceiling", "lever", "bias", "wheels"), False
            )
            for leg, joint in zip(legs, (first, last)):
                if leg.stop - leg.start > 1:
                    moves = np.outer(np.arange(leg.start, leg.stop) != joint, [1, 1, 0, 1]) > 0
                    own, poses = problem.on(drive.window(leg)), changed(state, path=path[leg])
                    path[leg] = settle(own, poses, free_z, path=moves, **held)["path"]
        done((high - low) / len(ends))
    state = changed(state, path=path)
    for _ in range(2):
        state = settle(problem, place(problem, state, free_z), free_z)
    return state


def _joined(path: Array, knot: int, pose: Array) -> Array:
    turn = pose[3] - path[knot, 3]
    return moved(path, turn, plan(pose) - plan(path[knot]) * np.exp(1j * turn))
