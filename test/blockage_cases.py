"""Rooms in which anchors get blocked, and how the localizer fares there at its defaults.

    score = measure(CASES["2 of 6"], seeds=[1, 2], duration=30)
    assert score.track.wrong <= 0.002

A seed draws the anchors' places and the drive too, so that nothing can be tuned to one room.
"""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate
from cftwlas.site.scoring import WRONG_M, WRONG_SIGMAS

RADIO = {"output": "ranges", "rate": 10, "sigma": 0.05, "slow_sigma": 0.04}
TAG_HEIGHT = 1.0


class Room(NamedTuple):
    length: float
    width: float
    heights: tuple  # of the anchors, in turn
    places: list  # of the anchors, as shares of the length and the width
    reach: float = 100.0  # m, of the radios


_CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
_SIX = [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]
_EIGHT = [(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 1), (0, 1), (0, 0.5)]
HALL = Room(32, 20, (5.0, 0.5), _EIGHT)
WORKSHOP = Room(22, 13, (3.5, 0.5), _SIX)
OFFICE = Room(9, 7, (2.7, 0.4), _CORNERS)
CORRIDOR = Room(72, 2.6, (2.5,), [(n / 8, n % 2) for n in range(9)], reach=30.0)


class Case(NamedTuple):
    room: Room
    blocked: dict  # the keys of the fault
    height_known: bool = False


CASES = {
    "0 of 8": Case(HALL, {"count": 0}),
    "3 of 8": Case(HALL, {"count": 3}),
    "2 of 6": Case(WORKSHOP, {"count": 2}),
    "1 of 4": Case(OFFICE, {"count": 1}),
    "2 of 4, height known": Case(OFFICE, {"count": 2}, True),
    "2 of 9 in a corridor, height known": Case(CORRIDOR, {"count": 2}, True),
    "2 of 6, gradually": Case(WORKSHOP, {"count": 2, "ramp": 1}),
    "2 of 6, from the start": Case(WORKSHOP, {"count": 2, "from_start": True}),
}


def scene(room, seed):
    """The anchors, and the waypoints of a drive among them."""
    uniform = Random(f"room/{seed}").uniform
    anchors = {
        f"A{n + 1}": [
            (x + uniform(-0.03, 0.03)) * room.length,
            (y + uniform(-0.03, 0.03)) * room.width,
            room.heights[n % len(room.heights)] + uniform(-0.2, 0.2),
        ]
        for n, (x, y) in enumerate(room.places)
    }
    # One waypoint in each quarter of the room, from any of them.
    loop = [
        [(0.6 * x + uniform(0.1, 0.3)) * room.length, (0.6 * y + uniform(0.1, 0.3)) * room.width]
        for x, y in _CORNERS
    ]
    return anchors, [[*loop[(seed + n) % 4], TAG_HEIGHT] for n in range(4)]


def simulation(case, seed, duration=60):
    anchors, waypoints = scene(case.room, seed)
    return simulate(
        {"anchors": anchors, "tags": [{"waypoints": waypoints}], "radio": RADIO},
        seed=seed,
        duration=duration,
        radio={"max_range": case.room.reach},
        faults=[{"kind": "blocked", **case.blocked}],
        parameters={"height": TAG_HEIGHT} if case.height_known else {},
    )


class Figures(NamedTuple):
    """Of one kind of estimate. All but `given` are over the cycles that have one."""

    given: float  # the share of cycles
    wrong: float = math.nan
    rmse: float = math.nan  # m, horizontal
    claim: float = math.nan  # the RMSE that the covariances claim, over the real one
    protection: float = math.nan  # m, the median horizontal level
    passed: float = math.nan  # the share with an error past its horizontal or vertical level


class Score(NamedTuple):
    pose: Figures
    track: Figures


def figures(motions, truths):
    """`motions` has None for a cycle without an estimate, and `truths` each true position."""
    pairs = [(motion, truth) for motion, truth in zip(motions, truths, strict=True) if motion]
    if not pairs:
        return Figures(0.0)
    errors = np.array([np.subtract(motion.position, truth) for motion, truth in pairs])
    spreads = np.array([motion.covariance[:3, :3] for motion, _ in pairs])
    flat, up = np.hypot(errors[:, 0], errors[:, 1]), np.abs(errors[:, 2])
    weights = np.linalg.inv(spreads[:, :2, :2])
    flat_sigmas = np.sqrt(np.einsum("ni,nij,nj->n", errors[:, :2], weights, errors[:, :2]))
    wrong = (flat > WRONG_M) & (flat_sigmas > WRONG_SIGMAS)
    wrong |= (up > WRONG_M) & (up > WRONG_SIGMAS * np.sqrt(spreads[:, 2, 2]))
    rmse = np.sqrt(np.mean(flat**2))
    claimed = np.sqrt(np.mean(spreads[:, 0, 0] + spreads[:, 1, 1]))
    found = Figures(len(pairs) / len(motions), wrong.mean(), rmse, claimed / rmse)
    level, level_z = np.array([(motion.protection, motion.protection_z) for motion, _ in pairs]).T
    passed = (flat > level) | (up > level_z)
    return found._replace(protection=np.median(level), passed=passed.mean())


def measure(case, seeds, duration=60):
    """The runs of all seeds, pooled. A cycle that gave no fix at all counts as one without."""
    poses, tracks, truths = [], [], []
    for seed in seeds:
        run = simulation(case, seed, duration)
        cycles = list(run.cycles())
        fixes = {fix.time_ns: fix for fix in Localizer(run.anchors, run.settings).run(cycles)}
        for first, *_ in cycles:
            fix = fixes.get(first.time_ns)
            poses.append(fix and fix.motion)
            tracks.append(fix and fix.track and fix.track.motion)
            truths.append(run.truth(first.tag, first.time_ns).position)
    return Score(figures(poses, truths), figures(tracks, truths))
