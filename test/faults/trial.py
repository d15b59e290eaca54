"""Plays a scenario through the Localizer, and scores what comes out against the truth."""

import math
from dataclasses import dataclass

import numpy as np

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S
from cftwlas.simulation import Simulation, simulate

# One scenario for each kind of system, all with the warehouse's eight anchors.
SYSTEMS = ("warehouse", "free_running", "polled", "ranges")
STAMPED = SYSTEMS[:3]

# An honest covariance is this far out, squared, about once in ten million cycles.
WRONG = 36.0


@dataclass
class Trial:
    run: Simulation
    localizer: Localizer
    fixes: list
    notices: list
    waits: list  # for each fix, the seconds from its request until it was given

    def between(self, start=0.5, end=np.inf):
        """By default from 0.5 s, when the drifts of free-running anchors are known."""
        return [fix for fix in self.fixes if start <= fix.time < end]

    def error(self, fix, motion=None):
        position = (motion or fix.motion).position
        return np.subtract(position, self.run.truth(fix.tag, fix.time_ns).position)

    def surprise(self, fix, motion):
        """The squared Mahalanobis distance of the truth."""
        error = self.error(fix, motion)
        return error @ np.linalg.solve(motion.covariance[:3, :3], error)

    def clock_error(self, fix, clock):
        """At the instant of the tag's own ticks, which the host's stamp gives only roughly."""
        radio = self.run.scenario.radio
        wrap = radio.tick_period * 2**radio.counter_bits
        true = self.run.clock(fix.tag, fix.time_ns, clock.reference)
        later = math.remainder((clock.tag_ticks - true.tag_ticks) * radio.tick_period, wrap)
        return math.remainder(clock.offset - true.offset - true.drift * later, wrap)

    def wrong(self):
        """Each position and clock, alone or tracked, that is further off than it admits."""
        found = []
        for fix in self.fixes:
            for name, result in (("alone", fix), ("tracked", fix.track)):
                if result and result.motion and self.surprise(fix, result.motion) > WRONG:
                    error = self.error(fix, result.motion).round(2)
                    found.append(f"{fix.time:.3f} s, {name}, {result.status.value}: {error} m")
                if result and result.clock:
                    sigmas = self.clock_error(fix, result.clock) / result.clock.offset_sigma
                    if sigmas**2 > WRONG:
                        found.append(f"{fix.time:.3f} s, {name}: clock {sigmas:.3g} sigma")
        return found

    def rmse(self, fixes, tracked=False, axes=3):
        motions = [
            (fix, fix.track and fix.track.motion if tracked else fix.motion) for fix in fixes
        ]
        errors = [self.error(fix, motion)[:axes] for fix, motion in motions if motion]
        return np.sqrt(np.sum(np.square(errors)) / len(errors))

    def health(self):
        now_ns = round(self.run.scenario.duration * NS_PER_S)
        return {one.anchor: one for one in self.localizer.anchor_health(now_ns)}

    def warnings(self):
        return [notice.text for notice in self.notices if notice.warning]


def share(fixes, holds):
    return np.mean([bool(holds(fix)) for fix in fixes])


def placed(fix):
    return fix.motion is not None


def play(scenario, *faults, duration=6, radio=None, **changes):
    """Hands over each answer when it arrives, as a node would. Cycles come at 10 Hz."""
    radio = {"rate": 10, **(radio or {})}
    run = simulate(scenario, faults=faults, duration=duration, radio=radio, **changes)
    notices = []
    trial = Trial(run, Localizer(run.anchors, run.settings, notices.append), [], notices, [])

    def keep(fixes, now_ns):
        trial.fixes += fixes
        trial.waits += [(now_ns - fix.time_ns) / NS_PER_S for fix in fixes]

    timer_ns = 0
    for arrival_ns, answer in run.deliveries():
        while (timer_ns := timer_ns + NS_PER_S // 20) < arrival_ns:
            keep(trial.localizer.advance(timer_ns), timer_ns)
        timer_ns -= NS_PER_S // 20
        keep(trial.localizer.add(answer, arrival_ns), arrival_ns)
    keep(trial.localizer.flush(), round(duration * NS_PER_S))
    return trial
