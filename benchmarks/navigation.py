"""The simulated robot from random starts and through trouble: the worst of many seeds."""

import heapq
import math
from random import Random
from typing import NamedTuple

from timing import table

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Hint, Wheels
from cftwlas.simulation import Simulation, load_scenario

ARM = [0.3, 0.0, 0.6]
TROUBLE_S = 8  # when it begins
RIGHT_M, RIGHT_DEG = 0.15, 8.0


class Moment(NamedTuple):
    time: float  # s, from the start of the trouble
    driven: float
    lost: bool
    error: float
    yaw_error: float


def drive(seed, seconds, *faults, hint=False):
    """A moment for each fifth reading of the wheels, on a random route, until that much later."""
    dice, places = Random(seed), []
    while len(places) < 4:
        place = [dice.uniform(1, 15), dice.uniform(1, 9), 0]
        places += [place] * all(math.dist(place, other) > 3 for other in places)
    tags = [{"waypoints": places, "speed": 0.7, "offset": ARM}]
    faults = [{"kind": "parked", "end": 1}, *({"start": TROUBLE_S, **one} for one in faults)]
    run = Simulation(
        load_scenario("robot", seed=seed, tags=tags, faults=faults, duration=TROUBLE_S + seconds)
    )
    localizer = Localizer(run.anchors, run.settings.updated({"fuse_odometry": True}))
    if hint:  # in the right place, and facing the wrong way
        start = run.robot(run.tags[0], 0)
        localizer.add(Hint(0, *start.position[:2], start.heading + math.pi, 0.01), 0)
    moments, driven = [], 0.0
    for record in heapq.merge(run.answers(), run.gyro(), run.wheels(), key=lambda r: r.time_ns):
        localizer.add(record, record.time_ns)
        if isinstance(record, Wheels) and record.time_ns % (NS_PER_S // 10) == 0:
            truth, base = run.robot(run.tags[0], record.time_ns), localizer.base(record.time_ns)
            driven += math.hypot(*truth.velocity) / 10
            error = math.dist(base.motion.position[:2], truth.position[:2]) if base else math.inf
            turn = base.heading.yaw - truth.heading if base and base.heading else math.pi
            yaw_error = abs(math.degrees(math.remainder(turn, math.tau)))
            time = record.time_ns / NS_PER_S - TROUBLE_S
            moments.append(Moment(time, driven, not base or bool(base.lost), error, yaw_error))
    return moments


def found(moments):
    first = next(moment for moment in moments if not moment.lost)
    return {"driven until not lost, m": first.driven, "error then, m": first.error,
            "heading then, °": first.yaw_error}  # fmt: skip


def held(moments):
    later = [moment for moment in moments if moment.time > 0]
    return {"largest error, m": max(moment.error for moment in later),
            "of heading, °": max(moment.yaw_error for moment in later)}  # fmt: skip


def noticed(moments):
    times = (moment.time for moment in moments if moment.time > 0 and moment.lost)
    return {"lost after, s": next(times, math.inf)}


def recovered(moments):
    return {"not lost after, s": max([0.0, *(one.time for one in moments if one.lost)])}


def right_again(moments):
    right = (one for one in moments if one.error < RIGHT_M and one.yaw_error < RIGHT_DEG)
    return {"first right after, s": next((one.time for one in right if one.time > 0), math.inf)}


def unwarned(moments, since=-math.inf):
    errors = (moment.error for moment in moments if moment.time > since and not moment.lost)
    return {"largest error while not lost, m": max(errors, default=0.0)}


def cold_start(seed, hint=False):
    moments = drive(seed, 2, hint=hint)
    return found(moments) | unwarned(moments)


def carried(seed):
    by = [5 * math.cos(seed), 5 * math.sin(seed), 0]
    moments = drive(seed, 8, {"kind": "carried", "by": by})
    return noticed(moments) | right_again(moments) | recovered(moments) | unwarned(moments, since=0)


def slipping(seed):
    moments = drive(seed, 8, {"kind": "slip", "speed": 0.7, "end": TROUBLE_S + 2})
    return recovered(moments) | unwarned(moments)


def silent(seed, *faults):
    moments = drive(seed, 21, {"kind": "lost"}, *faults)
    return noticed(moments) | unwarned(moments)


# Each with its number of seeds.
CASES = {
    "cold start": (cold_start, 20),
    "the same, with a hint that faces backwards": (lambda seed: cold_start(seed, hint=True), 20),
    "carried 5 m": (carried, 20),
    "wheels spin at twice the speed for 2 s": (slipping, 20),
    "no radio": (silent, 20),
    "no radio, parked": (lambda seed: silent(seed, {"kind": "parked"}), 20),
    "parked for ten minutes": (lambda seed: held(drive(seed, 600, {"kind": "parked"})), 3),
}


def report(scale):
    rows = []
    for name, (case, seeds) in CASES.items():
        runs = [case(seed) for seed in range(1, math.ceil(seeds * scale) + 1)]
        for what in runs[0]:
            values = sorted(run[what] for run in runs)
            rows.append([name, len(runs), what, values[len(runs) // 2], values[-1]])
    yield table(["case", "seeds", "figure", "median", "worst"], rows)
