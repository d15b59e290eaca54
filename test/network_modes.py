"""Simulated runs of each mode, and how near they come to their Cramér-Rao bounds."""

import math

import numpy as np
from faults.trial import Trial, placed, share

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate

ONE_WAY = ("uplink", "downlink", "differences")
WIRED = {"anchor_clocks": "synchronized", "network": "none"}


def play(scenario, *faults, duration=3, through=iter, **changes):
    run, notices = simulate(scenario, faults=faults, duration=duration, **changes), []
    localizer = Localizer(run.anchors, run.settings, notices.append)
    trial = Trial(run, localizer, list(localizer.run(through(run.records()))), notices, [])
    trial.clock_error = lambda fix, clock: 0.0  # the simulator knows no network time
    return trial


def bound(trial, fix, sigma, one_way):
    """The least horizontal variance, from the geometry alone."""
    offsets = trial.run.truth(fix.tag, fix.time_ns).position - np.array(
        [anchor[1:4] for anchor in trial.run.anchors]
    )
    slopes = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    slopes = slopes - slopes.mean(axis=0) if one_way else slopes * math.sqrt(2)
    return sigma**2 * np.linalg.inv(slopes.T @ slopes)[:2, :2].trace()


def ratio_to_bound(scenario, duration, **radio):
    radio = {"slow_sigma": 0, "antenna_delay": 0, **radio}
    trial = play(scenario, duration=duration, radio=radio)
    fixes = trial.between(1.0)
    assert share(fixes, placed) > 0.99
    least = np.mean([bound(trial, fix, 0.1, scenario != "network") for fix in fixes])
    return trial.rmse(fixes, axes=2) / math.sqrt(least)
