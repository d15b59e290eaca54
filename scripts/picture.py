"""Draws the README's picture: scripts/env python scripts/picture.py"""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate

WALL = {"kind": "extra_range", "anchors": "A3", "size": 2, "start": 12, "end": 24}
ALONE, TRACKED, EXCLUDED = "#8fb4d9", "#12467a", "#e07b00"


def draw_site(axes, run, fixes):
    alone = np.array([fix.motion.position for fix in fixes])
    walled = np.array([WALL["anchors"] in fix.excluded for fix in fixes])
    track = np.array([fix.track.motion.position for fix in fixes])
    axes.plot(*alone[~walled, :2].T, ".", color=ALONE, ms=5, label="each cycle alone")
    axes.plot(*alone[walled, :2].T, ".", color=EXCLUDED, ms=5, label="A3 reads 2 m long: excluded")
    axes.plot(*track[:, :2].T, color=TRACKED, lw=1, label="track")
    for anchor in run.anchors:
        axes.plot(anchor.x, anchor.y, "^", color="black", ms=8)
        axes.annotate(anchor.id, (anchor.x, anchor.y), (6, 2), textcoords="offset points")
    axes.set(aspect="equal", xlim=(-1.5, 26.5), ylim=(-1.2, 17.5), xlabel="x (m)", ylabel="y (m)")
    axes.set_title("Position, in a simulated warehouse", loc="left")
    axes.figure.legend(loc="lower center", ncol=3, frameon=False)


def draw_clock(axes, run, fixes):
    wrap = run.settings.tick_period * 2**run.settings.counter_bits

    def errors(clocks):
        pairs = [(fix, clock) for fix, clock in zip(fixes, clocks) if clock]
        off = [clock.offset - run.clock(fix.tag, fix.time_ns, "").offset for fix, clock in pairs]
        return [fix.time for fix, _ in pairs], [1e9 * math.remainder(one, wrap) for one in off]

    axes.plot(*errors(fix.clock for fix in fixes), ".", color=ALONE, ms=4)
    axes.plot(*errors(fix.track.clock for fix in fixes), color=TRACKED, lw=1)
    axes.set(xlabel="time (s)", ylabel="error (ns)", ylim=(-0.6, 0.6))
    axes.set_title("Clock offset", loc="left")


if __name__ == "__main__":
    run = simulate("warehouse", faults=[WALL], duration=62)
    every = Localizer(run.anchors, run.settings).run(run.answers())
    fixes = [fix for fix in every if fix.motion and fix.track]
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0.08, 1, 0.9))
    site, clock = figure.subplots(1, 2, gridspec_kw={"width_ratios": (3, 2)})
    draw_site(site, run, fixes)
    draw_clock(clock, run, fixes)
    figure.savefig(Path(__file__).resolve().parents[1] / "docs" / "warehouse.png", dpi=100)
