"""The simulated robot from random starts and through trouble: the worst of many seeds."""

import math
from random import Random

from driving import Driving, worst
from timing import table

from cftwlas.robot.frames import Planar
from cftwlas.robot.hints import Hint

ARM = [0.3, 0.0, 0.6]
TROUBLE_S = 8  # when it begins


def drive(seed, seconds, *faults, hint_off=None):
    """A moment for each tenth of a second on a random route, until that long after the trouble."""
    dice, places = Random(seed), []
    while len(places) < 4:
        place = [dice.uniform(1, 15), dice.uniform(1, 9), 0]
        places += [place] * all(math.dist(place, other) > 3 for other in places)
    tags = [{"waypoints": places, "speed": 0.7, "offset": ARM}]
    faults = [{"kind": "parked", "end": 1}, *({"start": TROUBLE_S, **one} for one in faults)]
    driving = Driving(seed=seed, tags=tags, faults=faults)
    if hint_off is not None:
        driving.navigator.hint(Hint(driving.truth.then(Planar(yaw=hint_off))))
    moments = driving.until(TROUBLE_S + seconds)
    return [moment._replace(time=moment.time - TROUBLE_S) for moment in moments]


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


def unwarned(moments, since=-math.inf):
    return {"largest error while not lost, m": worst(m for m in moments if m.time > since)}


def cold_start(seed):
    moments = drive(seed, 0)
    return found(moments) | unwarned(moments)


def misled(seed):
    return unwarned(drive(seed, -2, hint_off=math.tau * (seed % 11 + 1) / 12))


def carried(seed):
    by = [5 * math.cos(seed), 5 * math.sin(seed), 0]
    moments = drive(seed, 8, {"kind": "carried", "by": by})
    return noticed(moments) | recovered(moments) | unwarned(moments, since=0.15)


def slipping(seed):
    moments = drive(seed, 8, {"kind": "slip", "speed": 0.7, "end": TROUBLE_S + 2})
    return recovered(moments) | unwarned(moments)


def passed_by(seed):
    moments = drive(seed, 60, {"kind": "blocked", "count": 2})
    return {"time lost, s": sum(bool(m.lost) for m in moments if m.time > 0) / 10} | unwarned(
        moments
    )


def silent(seed, *faults):
    moments = drive(seed, 11, {"kind": "lost"}, *faults)
    return noticed(moments) | unwarned(moments)


# Each with its number of seeds.
CASES = {
    "cold start": (cold_start, 10),
    "a hint that faces 30° to 180° wrong": (misled, 11),
    "carried 5 m": (carried, 10),
    "wheels spin at twice the speed for 2 s": (slipping, 10),
    "two anchors blocked in turn for a minute": (passed_by, 3),
    "no radio": (silent, 10),
    "no radio, parked": (lambda seed: silent(seed, {"kind": "parked"}), 10),
    "parked for ten minutes": (lambda seed: held(drive(seed, 600, {"kind": "parked"})), 1),
}


def report(scale):
    rows = []
    for name, (case, seeds) in CASES.items():
        runs = [case(seed) for seed in range(1, math.ceil(seeds * scale) + 1)]
        for what in runs[0]:
            values = sorted(run[what] for run in runs)
            rows.append([name, len(runs), what, values[len(runs) // 2], values[-1]])
    yield table(["case", "seeds", "figure", "median", "worst"], rows)
