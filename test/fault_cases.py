"""Wheels, gyros, anchor files and heights that lie, and how the localizer fares at its defaults.

    score = measure(CASES["a reversed gyro"], seeds=[1, 2])
    assert score.heading_wrong <= 0.01

A seed draws the room, the drive and the fault's size, so that nothing can be tuned to one run.
"""

import heapq
import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple

import numpy as np
from blockage_cases import HALL, OFFICE, TAG_HEIGHT, WORKSHOP, Figures, Room, figures, scene

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate

RADIO = {"output": "ranges", "rate": 10, "sigma": 0.05, "slow_sigma": 0.03}
WRONG_RAD, WRONG_SIGMAS = math.radians(15), 5.0
CEILING = WORKSHOP._replace(heights=(3.5,))
LEVEL_OFFICE = OFFICE._replace(heights=(2.5,))
YARD = Room(90, 60, (5.0, 0.5), HALL.places)
ONSET = 20  # s


class Case(NamedTuple):
    room: Room
    # Given dice, the anchors and the waypoints: keys of the scenario, and of its `tag`.
    fault: Callable = lambda dice, anchors, waypoints: {}
    cause: str = ""  # what a warning must say
    height: bool = True
    wheels: bool = False
    gyro: bool = False


def _faults(*faults):
    return lambda dice, anchors, waypoints: {"faults": list(faults)}


def _stuck(dice, anchors, waypoints):
    creep = {"kind": "slip", "start": ONSET, "speed": dice.uniform(0.05, 0.2)}
    return {"faults": [{"kind": "parked", "start": ONSET}, creep]}


def _shift(dice, size):
    angle = dice.uniform(0, math.tau)
    return [size * math.cos(angle), size * math.sin(angle), 0]


def _pushed(dice, anchors, waypoints):
    push = {"kind": "carried", "by": _shift(dice, 1), "start": 25, "ramp": dice.uniform(5, 20)}
    return {"faults": [{"kind": "parked", "start": ONSET}, push]}


def _wheels_clock(dice, anchors, waypoints):
    return {
        "faults": [{"kind": "wheels_clock", "offset": dice.choice((-1, 1)) * dice.uniform(1, 4)}]
    }


def _moved(start):
    def fault(dice, anchors, waypoints):
        by = _shift(dice, dice.uniform(1, 2))
        return {"faults": [{"kind": "moved", "anchors": "A3", "by": by, "start": start}]}

    return fault


def _wrong_sign(dice, anchors, waypoints):
    axis, by = dice.randrange(2), [0, 0, 0]
    by[axis] = 2 * anchors["A3"][axis]
    anchors["A3"][axis] *= -1
    return {"faults": [{"kind": "moved", "anchors": "A3", "by": by}]}


def _swapped(dice, anchors, waypoints):
    first = dice.randrange(4)
    return {
        "faults": [{"kind": "swapped", "anchors": [f"A{first + 1}", f"A{(first + 1) % 4 + 1}"]}]
    }


def _ramp(dice, anchors, waypoints):
    rise = dice.uniform(0.8, 1.8)
    return {
        "tag": {"waypoints": [[x, y, z + rise * (n > 1)] for n, (x, y, z) in enumerate(waypoints)]}
    }


def _other_floor(dice, anchors, waypoints):
    return {"tag": {"waypoints": [[x, y, z - 3] for x, y, z in waypoints]}}


def _uncalibrated(dice, anchors, waypoints):
    return {"tag": {"waypoints": waypoints[:1]}, "radio": {"antenna_delay": 0.3}}


def _car(dice, anchors, waypoints):
    # A right angle takes 0.7 of the acceleration that a full reversal does.
    return {"tag": {"speed": dice.uniform(6, 10), "acceleration": dice.uniform(5, 7) / 0.7}}


def _bursts(dice, anchors, waypoints):
    faults = [{"kind": "bursts", "period": 0.5}]
    return {"tag": {"speed": 1.5}, "radio": {"stamp": "arrival"}, "faults": faults}


def _biased_tdoa(dice, anchors, waypoints):
    radio = {"output": "differences", "slow_sigma": 0.15, "slow_time": 1e6}
    return {"tag": {"waypoints": waypoints[:1]}, "radio": radio}


def _gyro(gain, cause="gyro", **more):
    fault = _faults({"kind": "gyro_scaled", "gain": gain, **more})
    return Case(WORKSHOP, fault, cause, wheels=True, gyro=True)


_HELD = _faults({"kind": "held", "anchors": "A3", "start": ONSET})
SOUND = {
    "a sound tag, 4 anchors": Case(OFFICE, height=False),
    "a sound tag, 4 level anchors": Case(LEVEL_OFFICE, height=False),
    "a sound tag, 6 anchors": Case(WORKSHOP),
    "a sound robot, 4 anchors": Case(OFFICE, wheels=True, gyro=True),
    "a sound robot, 6 anchors": Case(WORKSHOP, wheels=True, gyro=True),
    "a sound robot without a gyro": Case(WORKSHOP, wheels=True),
}
CASES = {
    "stuck with creeping wheels, 4 anchors": Case(OFFICE, _stuck, "wheels", wheels=True, gyro=True),
    "stuck with creeping wheels, 6 anchors": Case(WORKSHOP, _stuck, "wheels", wheels=True),
    "parked, and pushed 1 m": Case(OFFICE, _pushed, "wheels", wheels=True, gyro=True),
    "a reversed gyro": _gyro(-1),
    "a dead gyro": _gyro(0),
    "a gyro in degrees": _gyro(57.3),
    "a gyro with a variance of a million": _gyro(0, "", sigma=1e3),
    "wheels that say zero": Case(
        WORKSHOP, _faults({"kind": "wheels_scaled", "gain": 0}), "wheels", wheels=True
    ),
    "wheels on another clock": Case(WORKSHOP, _wheels_clock, "wheels", wheels=True),
    "a held range, 4 anchors": Case(OFFICE, _HELD, "'A3'"),
    "a held range, 4 anchors, no height": Case(OFFICE, _HELD, "'A3'", height=False),
    "an anchor moved at the start, of 4": Case(OFFICE, _moved(0), "'A3'"),
    "an anchor moved at the start, of 4, no height": Case(OFFICE, _moved(0), height=False),
    "an anchor moved at the start, of 6": Case(WORKSHOP, _moved(0), "'A3'", height=False),
    "an anchor moved in mid-run, of 4": Case(OFFICE, _moved(ONSET), "'A3'"),
    "an anchor moved in mid-run, of 4, no height": Case(OFFICE, _moved(ONSET), height=False),
    "an anchor moved in mid-run, of 6": Case(WORKSHOP, _moved(ONSET), "'A3'", height=False),
    "an anchor moved in mid-run, of 8": Case(HALL, _moved(ONSET), "'A3'", height=False),
    "a wrong sign, 4 anchors": Case(OFFICE, _wrong_sign, "'A3'"),
    "a wrong sign, 4 anchors, no height": Case(OFFICE, _wrong_sign, height=False),
    "two ids swapped, 4 anchors": Case(OFFICE, _swapped, "change places"),
    "two ids swapped, 4 anchors, no height": Case(OFFICE, _swapped, "change places", height=False),
    "a ramp": Case(WORKSHOP, _ramp, "height"),
    "a ramp, with wheels": Case(CEILING, _ramp, wheels=True, gyro=True),
    "another floor": Case(CEILING, _other_floor, "height"),
    "all ranges 0.6 m long, parked": Case(LEVEL_OFFICE, _uncalibrated, "too long"),
    "all ranges 0.6 m long, parked, no height": Case(OFFICE, _uncalibrated, height=False),
    "a car in tight corners": Case(YARD, _car),
    "cycles in bursts": Case(WORKSHOP, _bursts),
    "TDoA at rest, with biased anchors": Case(WORKSHOP, _biased_tdoa, height=False),
}  # fmt: skip


def simulation(case, seed, duration=60):
    anchors, waypoints = scene(case.room, seed)
    keys = case.fault(Random(f"fault/{seed}"), anchors, waypoints)
    tag = {"waypoints": waypoints, "speed": 0.7, **keys.pop("tag", {})}
    parameters = {"height": TAG_HEIGHT} if case.height else {}
    if case.wheels:
        tag["offset"], parameters["fuse_odometry"] = [0.2, 0.1, 0], True
        keys["odometry"] = {"rate": 20, "turn_scale_error": 0.05}
    base = {"anchors": anchors, "tags": [tag], "radio": RADIO, "parameters": parameters}
    return simulate(base, seed=seed, duration=duration, **keys)


def records(case, run):
    streams = run.wheels(), run.gyro() if case.gyro else (), run.records()
    return heapq.merge(*streams, key=lambda record: record.time_ns)


class Score(NamedTuple):
    pose: Figures
    track: Figures
    heading_given: float  # the share of cycles
    heading_wrong: float  # likewise
    heading_rms: float  # rad
    named: float  # the share of runs in which a warning gave the cause
    warnings: list


def measure(case, seeds, duration=60):
    """The runs of all seeds, pooled."""
    fixes, truths, said = [], [], []
    for seed in seeds:
        run, notices = simulation(case, seed, duration), []
        own = list(Localizer(run.anchors, run.settings, notices.append).run(records(case, run)))
        fixes += own
        truths += [run.truth(fix.tag, fix.time_ns) for fix in own]
        said.append([notice.text for notice in notices if notice.warning])
    return scored(case, fixes, truths, said)


def scored(case, fixes, truths, said):
    places = [truth.position for truth in truths]
    turns = [
        (math.remainder(heading.yaw - truth.heading, math.tau), math.sqrt(heading.variance))
        for fix, truth in zip(fixes, truths)
        if (heading := fix.track and fix.track.heading)
    ]
    errors, sigmas = np.abs(np.reshape(turns, (-1, 2))).T
    return Score(
        figures([fix.motion for fix in fixes], places),
        figures([fix.track and fix.track.motion for fix in fixes], places),
        len(turns) / len(fixes),
        np.count_nonzero((errors > WRONG_RAD) & (errors > WRONG_SIGMAS * sigmas)) / len(fixes),
        math.sqrt(np.mean(errors**2)) if turns else math.nan,
        np.mean([any(case.cause in text for text in texts) for texts in said]),
        [text for texts in said for text in texts],
    )
