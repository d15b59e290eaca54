"""Radios, clocks and robots played from physics. No equation is shared with the solver.

A scenario is a name in config/scenarios, a path, or a dict; keywords change parts of it:

    run = simulate("warehouse", duration=5, seed=3, radio={"sigma": 0.05},
                   faults=[{"kind": "extra_range", "anchors": "A3", "size": 2, "start": 1}])
    run = simulate({"anchors": {"a": [0, 0], "b": [9, 0], "c": [9, 9], "d": [0, 9]},
                    "tags": [{"position": [3, 4]}], "radio": {"output": "ranges"}})

    for fix in Localizer(run.anchors, run.settings).run(run.answers()):  # or run.cycles()
        position = run.truth(fix.tag, fix.time_ns).position
        offset = run.clock(fix.tag, fix.time_ns, fix.clock.reference).offset

scenario.py states every key. The same scenario gives the same answers, and a fault leaves the
noise on all other answers as it was.
"""

from cftwlas.simulation.loading import load_scenario
from cftwlas.simulation.run import Simulation, simulate

__all__ = ["Simulation", "load_scenario", "simulate"]
