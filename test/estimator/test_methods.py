"""`method` chooses the solver of a synchronized cycle."""

import numpy as np
import pytest

import cftwlas
from cftwlas.localizer import Localizer
from cftwlas.records import SPEED_IN_AIR
from cftwlas.simulation import simulate


def own_estimate(run, cycle, method):
    """By `cftwlas.solve`, with the first stamp's ticks taken out of the offset."""
    settings, places = run.settings, {one.id: one[1:4] for one in run.anchors}
    metres, origin = settings.tick_period * SPEED_IN_AIR, cycle[0].request_tx - cycle[0].request_rx
    estimate = cftwlas.solve(
        [places[one.anchor] for one in cycle],
        [(one.request_rx - one.request_tx + origin) * metres for one in cycle],
        [(one.response_rx - one.response_tx - origin) * metres for one in cycle],
        [(one.response_rx - one.request_tx) * settings.tick_period for one in cycle],
        settings.request_sigma, settings.response_sigma,
        method=method, speed_sigma=settings.speed_sigma,
    )  # fmt: skip
    return estimate, origin * settings.tick_period + estimate.offset_m / SPEED_IN_AIR


@pytest.mark.parametrize("method", ["paper", "gauss_newton"])
def test_the_pose_and_the_clock_are_the_chosen_solvers_own(method):
    run = simulate(
        "warehouse", duration=1, radio={"counter_bits": 60}, parameters={"method": method}
    )
    cycles = list(run.cycles())
    fixes = list(Localizer(run.anchors, run.settings).run(cycles))
    usual = list(Localizer(run.anchors, run.settings.updated({"method": "robust"})).run(cycles))
    assert len(fixes) == len(cycles) > 5
    for fix, cycle, other in zip(fixes, cycles, usual):
        estimate, offset = own_estimate(run, cycle, method)
        assert fix.motion.position == pytest.approx(estimate.position, abs=1e-4)
        assert fix.clock.drift * SPEED_IN_AIR == pytest.approx(estimate.drift_mps, abs=0.01)
        assert fix.clock.offset == pytest.approx(offset, rel=1e-15, abs=1e-12)
        assert not np.allclose(fix.motion.position, other.motion.position, rtol=0, atol=1e-4)
        assert fix.track.motion.position == other.track.motion.position


def test_a_blocked_anchor_misleads_the_papers_estimate_but_not_its_protection_level():
    wall = {"kind": "extra_range", "anchors": "A3", "size": 3, "start": 1}
    run = simulate("warehouse", duration=2, faults=[wall], parameters={"method": "paper"})
    fixes = list(Localizer(run.anchors, run.settings).run(run.answers()))[-5:]
    for fix in fixes:
        error = np.subtract(fix.motion.position, run.truth(fix.tag, fix.time_ns).position)
        assert 0.3 < np.hypot(*error[:2]) < fix.motion.protection
