"""Looks for anchors that are not where the anchor file has them.

A wrong anchor pulls every position, and so leaves residuals on the right ones too. Residuals
therefore only name suspects; each hypothesis is then fitted, and the best fit decides.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.site import model, placing
from cftwlas.site.drive import LEAST_RANGES
from cftwlas.site.locate import lengths
from cftwlas.site.model import changed
from cftwlas.site.problem import Problem
from cftwlas.site.solver import Fit, State, prior, ranging, student

LEAST_SHIFT_M = 0.2  # less is within what a tape and an antenna's pattern explain
SHIFT_SIGMAS = 3.5
_MOST_FAULTS, _SUSPECTS, _SWAPS = 6, 6, 3
_TRIAL_RANGES = 2000
# In cost. A rival that is worse by less than the first cannot be ruled out.
_AS_GOOD, _MOVE_COST, _PLAIN_GAIN = 4.0, 8.0, 40.0
_SWAP_GAIN = 0.5  # for each range of the two: a swap is never a matter of centimetres
SPARE = 3  # ranges of a cycle, beyond those that its place takes, that check an anchor well
_CLEARLY = 0.7  # of another's misfit
_LEVEL_GAIN = 0.15  # in the cost of one range: a free height gains less from a level tag
_NEAR_M = 1.0  # a fit finds its own way over this


class Layout(NamedTuple):
    """The anchor file as it is put right."""

    home: Array  # (N, 3) the listed places, with those of swapped anchors exchanged
    loose: Flags  # whose places are fitted
    raised: Flags  # and whose heights too
    flat: bool

    def fit(self, problem: Problem, state: State, rough: bool = False, **free: Any) -> Fit:
        # Ranges hardly show a height, so the listed one counts as a hint.
        hint = prior("anchors", 1.0, self.home * [np.nan, np.nan, 1], student)
        moves = placing.movable(self.loose, self.raised)
        # A loose anchor's offset and its distance would run off against each other.
        tied = prior("offsets", model.OFFSET_SIGMA_M, np.where(self.loose, 0, np.nan))
        return problem.given(hint=hint, tied=tied).fit(state, rough, anchors=moves, **free)

    def loosened(self, which: Flags) -> "Layout":
        return self._replace(loose=self.loose | which, raised=self.raised | which & (not self.flat))

    def settled(self, problem: Problem, state: State) -> Fit:
        """A wide sigma first lets every range pull."""
        sigma = problem.drive.sigma
        wide = changed(state, white=2.5 * sigma, offsets=0 * state["offsets"], scale=0)
        state = self.fit(problem, wide, rough=True).solved(6, 0.5).state
        return self.fit(
            problem, changed(state, white=sigma, slow=model.SLOW.usual, delays=model.DELAYS.usual)
        ).solved(6, 0.2)


class _Trial(NamedTuple):
    anchors: tuple[int, ...]  # one that moved, or two that are swapped
    layout: Layout
    fit: Fit


def relocated(
    problem: Problem, state: State, free_z: bool = False, among: Flags | bool = True
) -> tuple[State, float]:
    """With the path where the truth or else the anchors put it, and the misfit of the latter."""
    places, cost = problem.located(state, placing.placed(state) & among, free_z)
    if free_z and np.isfinite(places).any():
        places[:, 2] = np.nanmedian(places[:, 2])
    known = problem.true_path[:, :3]
    return problem.following(state, np.where(np.isnan(known), places, known)), cost


def _afresh(problem: Problem, state: State, bias: Any) -> State:
    """The biases so far have soaked up some of the fault, so a trial starts without them."""
    return changed(state, bias=bias, offsets=0 * state["offsets"], white=problem.drive.sigma)


def started(problem: Problem, layout: Layout, state: State) -> tuple[Problem, Fit]:
    """A first fit, even of radios whose antenna delay was never set."""
    shortest, longest = np.percentile(problem.drive.ranges, (1, 99))
    tried = shortest - np.array([0.05, 0.1, 0.2, 0.4, 0.8]) * (longest - shortest)
    few, brief = problem.sample(state, problem.drive.anchor >= 0, _TRIAL_RANGES // 2)
    biases, free_z = [0.0, 0.5, 1.0, *tried[tried > 1.5]], bool(problem.climbs)
    costs = [relocated(few, changed(brief, bias=bias), free_z)[1] for bias in biases]
    costs[0] *= _CLEARLY
    state = relocated(problem, changed(state, bias=biases[np.argmin(costs)]), free_z)[0]
    fit = layout.settled(problem, state)
    if not np.isnan(problem.true_path[:, 2]).all():
        return problem, fit
    # Ranges see height poorly, and passers-by leak into it. Most tags keep theirs.
    level = replace(problem, climbs=model.LEVEL)
    fits = layout.settled(level, changed(state, climb=model.LEVEL.usual)), fit
    gain = (fits[0].cost - fit.cost) / len(problem.drive.ranges)
    return (level, fits[0]) if gain < _LEVEL_GAIN else (problem, fit)


def search(
    problem: Problem, layout: Layout, fit: Fit, tick: Callable[[], None]
) -> tuple[Layout, Fit, list[tuple[int, ...]]]:
    """The anchors put right, their fit, and the other hypotheses that would fit as well."""
    rivals: list[tuple[int, ...]] = []
    listed, bias = layout.home, fit.state["bias"]
    for _ in range(_MOST_FAULTS):
        tick()
        if not (trials := _hypotheses(problem, layout, fit.state, bias)):
            break
        best, *others = trials
        rivals += [one.anchors for one in others if len(one.anchors) in (0, len(best.anchors))]
        layout, found = best.layout, best.fit.state
        state = _afresh(problem, changed(fit.state, anchors=found["anchors"]), found["bias"])
        fit = layout.settled(problem, relocated(problem, state, bool(problem.climbs))[0])
    # With the noise and the biases known, each cycle shows its blocked ranges better.
    fit = fit.tuned(2)
    problem = problem.on(problem.drive.with_spells(1 - fit.verdicts["ranges"].clear))
    fit = layout.fit(problem, relocated(problem, fit.state)[0]).tuned()
    # One fault may have seemed like another until both were found, and a bump keeps its height.
    shown = np.zeros((len(listed), 2), bool)
    for index in np.flatnonzero(layout.loose).tolist():
        shown[index] = _shifts(problem, layout, fit, index)
    if layout.loose.any():
        layout = layout._replace(loose=shown[:, 0] | shown[:, 1], raised=shown[:, 1])
        moves = placing.movable(layout.loose, layout.raised)
        state = changed(fit.state, anchors=np.where(moves, fit.state["anchors"], layout.home))
        fit = layout.settled(problem, on_usual_side(layout, state)).tuned()
    misplaced = set(np.flatnonzero(layout.loose | (lengths(layout.home - listed) > 0)))
    return layout, fit, [one for one in rivals if misplaced and not (one and misplaced >= {*one})]


def on_usual_side(layout: Layout, state: State) -> State:
    """With the heights that are fitted on that side of the tag where the other anchors are."""
    others = placing.rises(state)[placing.placed(state) & ~layout.raised]
    return placing.on_side(state, layout.raised, others.sum())


def shift_covariance(fit: Fit, index: int) -> Array:
    own = slice(3 * index, 3 * index + 3)
    return fit.covariance("anchors")[own, own] + model.pattern(fit.state)


def _shifts(problem: Problem, layout: Layout, fit: Fit, index: int) -> tuple[bool, bool]:
    """Whether a loose anchor is off by more than the drive's errors explain: sideways, and in z."""
    # An obstruction also fits better with its anchor let loose, but it never fits well.
    if placing.misfit(fit, problem.drive.anchor == index):
        return False, False
    shift, spread = fit.state["anchors"][index] - layout.home[index], shift_covariance(fit, index)
    sigmas = np.sqrt(shift[:2] @ np.linalg.solve(spread[:2, :2], shift[:2]))
    rise = placing.rises(fit.state)[index]
    climb = abs(abs(rise) - abs(rise - shift[2]))  # on whichever side of the tag
    return (
        bool(lengths(shift[:2]) > LEAST_SHIFT_M and sigmas > SHIFT_SIGMAS),
        climb > max(_NEAR_M, SHIFT_SIGMAS * spread[2, 2] ** 0.5),
    )


def _hypotheses(problem: Problem, layout: Layout, state: State, bias: Array) -> list[_Trial]:
    """The one further fault that fits best, then those that fit as well; none if none is shown."""
    drive, size = problem.drive, len(layout.home)
    residual = model.ranges(drive, None, changed(state, offsets=np.zeros(size))).residual
    costs, counts = ranging(residual, drive.sigma**2).cost, drive.counts(size)
    order = np.argsort(-np.bincount(drive.anchor, costs, size) / np.maximum(counts, 1))
    suspects = [int(k) for k in order if counts[k] >= LEAST_RANGES][:_SUSPECTS]
    if not suspects:
        return []
    problem, state = problem.sample(state, np.isin(drive.anchor, suspects), _TRIAL_RANGES)
    sound = layout.settled(problem, state)
    # Seen from one spot, an anchor could be anywhere on a sphere.
    movable = [] if drive.parked else [k for k in suspects if not layout.loose[k]]
    trials = [_moved(problem, layout, state, bias, index) for index in movable]
    trials += _swapped(problem, layout, _afresh(problem, state, bias), suspects, trials)
    if not trials:
        return []

    # A move has three more unknowns to fit with, so a swap that fits nearly as well is preferred.
    best = min(trials, key=lambda one: one.fit.cost + _MOVE_COST * (len(one.anchors) == 1))
    if best.fit.cost > sound.cost - _AS_GOOD:
        return []
    wide = problem.given(field=model.wide_field)
    tuned = best.layout.fit(wide, best.fit.state).tuned(4)
    noises = {noise.name: tuned.state[noise.name] for noise in model.NOISES}

    def cost(layout: Layout, fit: Fit) -> float:
        return layout.fit(wide, changed(fit.state, **noises)).solved(10, 0.1).cost

    gain = cost(layout, sound) - tuned.cost
    if len(best.anchors) == 2:
        shown = gain > _PLAIN_GAIN + _SWAP_GAIN * np.isin(problem.drive.anchor, best.anchors).sum()
    else:
        shown = gain > _AS_GOOD and any(_shifts(problem, best.layout, tuned, *best.anchors))
    if not shown:
        return []
    near = [one for one in trials if one is not best and one.fit.cost < sound.cost - _AS_GOOD]
    margin = _AS_GOOD + 0.02 * gain  # none of the fits is run to its end
    rivals = [one for one in near if cost(*one[1:]) < tuned.cost + margin]
    # With few ranges to spare, an antenna's pattern can pass for a small move.
    if gain < _PLAIN_GAIN and np.median(problem.spare) < SPARE:
        rivals.append(_Trial((), layout, sound))
    return [best, *rivals]


def _moved(problem: Problem, layout: Layout, state: State, bias: Array, index: int) -> _Trial:
    """The anchor let loose where it is, or where the path by the other anchors puts it."""
    own = np.arange(len(layout.home)) == index
    layout = layout.loosened(own)
    fresh = relocated(problem, _afresh(problem, state, bias), among=~own)[0]
    fresh = placing.place(problem, changed(fresh, white=2 * problem.drive.sigma), own & False, own)
    if lengths(fresh["anchors"] - state["anchors"])[index] > _NEAR_M:
        state = relocated(problem, fresh)[0]
    return _Trial((index,), layout, layout.settled(problem, state))


def _swapped(
    problem: Problem, layout: Layout, state: State, suspects: list[int], moves: list[_Trial]
) -> Iterator[_Trial]:
    """The swaps that look best: among the suspects, and with whoever is where one moved to."""
    pairs = set(combinations(sorted(suspects), 2))
    for move in moves:
        gaps = lengths(layout.home - move.fit.state["anchors"][move.anchors])
        if (other := int(np.nanargmin(gaps))) != move.anchors[0]:
            pairs.add((min(other, *move.anchors), max(other, *move.anchors)))
    starts, before = [], relocated(problem, state)[1]
    for pair in map(list, sorted(pairs)):
        home, anchors, loose = layout.home.copy(), state["anchors"].copy(), layout.loose.copy()
        anchors[pair] = home[pair] = home[pair[::-1]]
        loose[pair] = False
        start, cost = relocated(problem, changed(state, anchors=anchors))
        starts.append(
            (cost, tuple(pair), Layout(home, loose, layout.raised & loose, layout.flat), start)
        )
    for cost, pair_, swapped, start in sorted(starts, key=lambda one: one[0])[:_SWAPS]:
        if cost < before:
            yield _Trial(pair_, swapped, swapped.settled(problem, start))
