"""The demo's last part: a site that nobody has measured, mapped from one drive."""

from pathlib import Path

import numpy as np

from cftwlas import read_anchors
from cftwlas.cli.main import main
from cftwlas.simulation import Simulation, load_scenario
from cftwlas.simulation.export import write_run
from cftwlas.site.frame import moved, onto
from cftwlas.site.locate import lengths

WRONG_M = 0.2


def show(seed: int, folder: Path) -> bool:
    print(
        "\n4. A robot drives for two minutes among six anchors whose places it does not know."
        "\n`cftwlas map` gets its ranges and its drifting wheels, and nothing else.\n"
    )
    run, drive, site = (
        Simulation(load_scenario("example", seed=seed)),
        folder / "drive",
        folder / "site",
    )
    write_run(run, drive)
    words = "map", drive / "log.csv", "--odometry", drive / "odometry.csv", "--out", site
    if main([*map(str, words)]) or len(found := read_anchors(site / "anchors.csv")) < len(
        run.anchors
    ):
        print("FAILED: it did not find every anchor.")
        return False
    ours, true = (np.array([one[1:3] for one in anchors]) for anchors in (found, run.anchors))
    error = np.sqrt(np.mean(lengths(moved(ours, *onto(ours, true)) - true) ** 2))
    print(f"\nTurned and moved onto the true site, the anchors are {error:.3f} m off, RMS.")
    if error > WRONG_M:
        print(f"FAILED: that is over {WRONG_M} m.")
    return bool(error <= WRONG_M)
