"""Draws the README's picture: scripts/env python scripts/picture.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate

PLAIN, TRACKED, LEVEL = "#e07b00", "#12467a", "#c9dcef"


def plain_fit(run, fix):
    """Least squares on all of a cycle's ranges, started at the truth."""
    places = {anchor.id: (anchor.x, anchor.y, anchor.z) for anchor in run.anchors}
    heard = np.array([(*places[link.anchor], link.range) for link in fix.links])
    start = run.truth(fix.tag, fix.time_ns).position
    return least_squares(lambda p: np.linalg.norm(heard[:, :3] - p, axis=1) - heard[:, 3], start).x


def draw_site(axes, run, plain, track):
    axes.plot(*plain.T, ".", color=PLAIN, ms=3, label="plain least squares")
    axes.plot(*track.T, color=TRACKED, lw=1.5, label="our track")
    for anchor in run.anchors:
        axes.plot(anchor.x, anchor.y, "^", color="black", ms=8)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title("Three of eight anchors blocked at a time, simulated", loc="left")


def draw_errors(axes, fixes, plain, track):
    times, levels = np.array([(fix.time, fix.track.motion.protection) for fix in fixes]).T
    axes.fill_between(times, levels, color=LEVEL, lw=0, label="its protection level")
    axes.plot(times, np.hypot(*plain.T), ".", color=PLAIN, ms=3)
    axes.plot(times, np.hypot(*track.T), color=TRACKED, lw=1.5)
    axes.set(xlabel="time (s)", ylabel="m", xlim=(0, times[-1]), ylim=(0, 1.6))
    axes.set_title("Horizontal error", loc="left")


if __name__ == "__main__":
    run = simulate("blocked", duration=62)
    fixes = [fix for fix in Localizer(run.anchors, run.settings).run(run.answers()) if fix.track]
    truth = np.array([run.truth(fix.tag, fix.time_ns).position[:2] for fix in fixes])
    plain = np.array([plain_fit(run, fix)[:2] for fix in fixes])
    track = np.array([fix.track.motion.position[:2] for fix in fixes])
    figure = Figure(figsize=(10, 4), layout="constrained")
    site, errors = figure.subplots(1, 2, gridspec_kw={"width_ratios": (5, 4)})
    draw_site(site, run, plain, track)
    draw_errors(errors, fixes, plain - truth, track - truth)
    figure.legend(loc="outside lower center", ncol=3, frameon=False)
    figure.savefig(Path(__file__).resolve().parents[1] / "docs" / "warehouse.png", dpi=100)
