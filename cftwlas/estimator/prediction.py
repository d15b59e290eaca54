"""The prediction: carries every subfilter through time, by the sensors that it trusts."""

import math

import numpy as np

from cftwlas.estimator.bank import Bank, weighed
from cftwlas.estimator.belief import Belief, reduced
from cftwlas.estimator.error_model import CALMING_S, SHIFT_WANDER, STANDING_WANDER
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.linearization import swung
from cftwlas.estimator.measurements import of_gyro
from cftwlas.estimator.motion import (
    CLIMBING,
    LEVEL,
    MODE_SPELL_S,
    MODES,
    PINNED,
    SMOOTH,
    UNEVEN,
    FreeMotion,
    Step,
    turned,
)
from cftwlas.estimator.odometry import Odometry
from cftwlas.estimator.smoother import recorded
from cftwlas.estimator.states import POINT_SIZE
from cftwlas.estimator.update import kalman
from cftwlas.records import NS_PER_S
from cftwlas.results import Array, Flags

_LONGEST_STEP_NS = NS_PER_S // 8  # within which the wheels' path is taken for one arc
_MIXING_NS = NS_PER_S // 10  # modes last for seconds, so faster cycles need not mix them each time
_HEADING_KEPT_S, _HEADING_LOST_S = 1000.0, 3.0  # its memory while something measures it, and else
_GYRO_FITS = 9.0  # the normalized innovation squared up to which nothing speaks against a gyro
_UNUSED = 1e12  # the variance of a reading, in a subfilter that distrusts it


def predicted(bank: Bank, time_ns: int, odometry: Odometry, layout: Layout, record: bool) -> Bank:
    """The bank at a later time. It is never taken back to an earlier one."""
    start_ns, span_ns = bank.time_ns, time_ns - bank.time_ns
    steps = math.ceil(span_ns / _LONGEST_STEP_NS) if odometry.heard else int(span_ns > 0)
    for step in range(1, steps + 1):
        bank = _stepped(bank, start_ns + span_ns * step // steps, odometry, layout, record)
    return bank


def _stepped(bank: Bank, time_ns: int, odometry: Odometry, layout: Layout, record: bool) -> Bank:
    dt, settings, size = (
        (time_ns - bank.time_ns) / NS_PER_S,
        layout.settings,
        bank.states.motion_size,
    )
    wheels, gyro = odometry.over(bank.time_ns, time_ns)
    uses = [
        (bool(wheels and not one.faults.wheels), bool(gyro and not one.faults.gyro), floor)
        for one, floor in zip(bank.subfilters, _floors(bank, layout))
    ]
    turns = time_ns // _MIXING_NS - bank.time_ns // _MIXING_NS
    before = _mixed(bank.belief, uses, turns * _MIXING_NS / NS_PER_S) if turns else bank.belief
    table = np.array(uses).take(before.owners, axis=0).T
    (driven, gyroed), floors = table[:2] > 0, table[2]
    outside = bank.states.outside(before.means[0])
    free = FreeMotion(settings.acceleration_sigma, settings.vertical_acceleration_sigma, outside)
    step = free.step(before.means[:, :size], before.modes, floors, dt)
    if wheels:
        rolled = wheels.step(before.means[driven, :size], before.modes[driven], floors[driven], dt)
        for whole, part in zip(step, rolled):
            whole[driven] = part
    if size > POINT_SIZE:
        memories = np.where(gyroed | odometry.two_antennas, _HEADING_KEPT_S, _HEADING_LOST_S)
        levers, kept = odometry.lever * driven[:, None, None], np.exp(-dt / memories * ~driven)
        step = turned(step, before.covariances, levers, kept, dt)
    if outside:
        before, step = swung(before, bank.states, step)
    belief, kept = _propagated(before, bank, step, dt)
    subfilters = recorded(bank, before, belief, step.jacobians, kept) if record else bank.subfilters
    bank = bank._replace(time_ns=time_ns, belief=belief, subfilters=subfilters)
    return _with_gyro(bank, *gyro, gyroed, driven) if gyro else bank


def _floors(bank: Bank, layout: Layout) -> list[int]:
    """How each subfilter holds z.

    Among four anchors, one that is displaced passes for a change of height. So a rival that
    doubts an anchor keeps its z, to show where a tag would be that has stayed on its floor.
    """
    faults = [one.faults for one in bank.subfilters]
    if layout.dims == 2:
        return [UNEVEN if one.height else PINNED for one in faults]
    return [LEVEL] + [PINNED if bank.states.few and one.anchor else LEVEL for one in faults[1:]]


def _mixed(belief: Belief, uses: list[tuple[bool, bool, int]], dt: float) -> Belief:
    """Lets each row stay in its mode, or change to a neighbour that its subfilter has."""
    chance = -math.expm1(-4.0 * dt / MODE_SPELL_S) / 4.0
    branches = []
    rows = zip(belief.owners.tolist(), belief.modes.tolist(), belief.weights.tolist())
    for row, (owner, mode, weight) in enumerate(rows):
        driven, _, floor = uses[owner]
        mode, neighbours = _CHANGES[driven, floor != PINNED][mode]
        branches.append((row, mode, weight * (1.0 - chance * len(neighbours))))
        branches += [(row, other, weight * chance) for other in neighbours]
    return reduced(belief, branches)


def _changes(driven: bool, free_z: bool) -> list[tuple[int, list[int]]]:
    """For each mode: the one that stands for it, and its neighbours. Wheels leave only two."""
    modes = {SMOOTH, CLIMBING} if driven else set(range(len(MODES)))
    modes -= set() if free_z else {CLIMBING}
    standing_for = (mode if mode in modes else SMOOTH for mode in range(len(MODES)))
    return [(mode, [n for n in MODES[mode].neighbours if n in modes]) for mode in standing_for]


_CHANGES = {(a, b): _changes(a, b) for a in (False, True) for b in (False, True)}


def _propagated(belief: Belief, bank: Bank, step: Step, dt: float) -> tuple[Belief, Array]:
    """P ← F P Fᵀ + Q, in which each error fades toward its prior. Also returns what is kept."""
    states, count = bank.states, len(belief.weights)
    echoes = np.array([one.faults.echoes for one in bank.subfilters], dtype=np.intp)[belief.owners]
    size, kept = states.motion_size, np.exp(-dt * states.rates).take(echoes, axis=0)
    means, covariances = belief.means * kept, belief.covariances * kept[:, None] * kept[..., None]
    carried = step.jacobians @ covariances[:, :size]
    carried[..., :size] = carried[..., :size] @ step.jacobians.transpose(0, 2, 1) + step.noises
    means[:, :size], covariances[:, :size] = step.means, carried
    covariances[..., :size] = carried.transpose(0, 2, 1)
    diagonals, wanders = covariances.reshape(count, -1)[:, :: states.size + 1], belief.wanders
    diagonals += (
        states.variances.take(echoes, axis=0) * (1.0 - kept * kept)
        + dt * bank.noise.scale**2 * wanders
    )
    if any(one.faults.anchor for one in bank.subfilters):
        shifts = means[:, states.shift]
        diagonals[:, states.shift] += dt * SHIFT_WANDER * (shifts * shifts).sum(axis=1)[:, None]
    # What has blocked a link for long is a wall, and no passer-by.
    calmer = wanders * math.exp(-dt / CALMING_S)
    wanders = np.maximum(calmer, np.minimum(wanders, STANDING_WANDER))
    return Belief(belief.weights, means, covariances, wanders, *belief[4:]), kept


def _with_gyro(bank: Bank, rate: float, variance: float, trusting: Flags, driven: Flags) -> Bank:
    """Only its misfit to the wheels is evidence, since the other subfilters do not predict it."""
    belief = bank.belief
    update = kalman(belief, of_gyro(belief, rate, np.where(trusting, variance, _UNUSED)))
    misfits = np.bincount(belief.owners, belief.weights * update.squares[:, 0] * driven)
    bank = bank._replace(belief=update.belief())
    if not misfits.max() > _GYRO_FITS:
        return bank
    return weighed(bank, -0.5 * np.maximum(misfits - _GYRO_FITS, 0.0), 0.0)
