"""The demo's second part: the node on the time stamps of real radios."""

from pathlib import Path
from typing import Any

import numpy as np
from demo_nodes import HAS_ROS, PATIENCE_S, nodes

from cftwlas.files.anchors import read_anchors
from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S
from cftwlas.settings import Settings
from cftwlas.sources import read_log

RANGE_BIAS_M = 0.5  # the antenna delay of its radios, which was never calibrated
SPEED = 4

Row = tuple[float, float, float]  # time, x, y


def in_process(run: Path) -> list[Row]:
    localizer = Localizer(read_anchors(run / "anchors.csv"), Settings(range_bias=RANGE_BIAS_M))
    fixes = localizer.run(read_log(run / "log.csv"))
    return [(fix.time, *fix.track.motion.position[:2]) for fix in fixes if fix.track]


def over_dds(run: Path, folder: Path) -> list[Row]:
    from nav_msgs.msg import Odometry

    from cftwlas_ros.conversions import stamp_ns

    rows: list[Row] = []

    def hear(message: Any) -> None:
        point = message.pose.pose.position
        rows.append((stamp_ns(message.header.stamp) / NS_PER_S, point.x, point.y))

    with nodes(folder) as graph:
        graph.listen(Odometry, "odometry", hear)
        anchors = run / "anchors.csv"
        graph.start("localizer", anchors=anchors, range_bias=RANGE_BIAS_M, use_sim_time=True)
        graph.start("replay", log=run / "log.csv", rate=SPEED, wait=PATIENCE_S, use_sim_time=True)
        graph.wait(lambda: graph.processes["replay"].poll() == 0, "its end", 3 * PATIENCE_S)
    return rows


def show(run: Path, folder: Path) -> bool:
    if not (run / "log.csv").is_file():
        print(f"\n2. Skipped: the recorded run ucla is not in {run}.")
        return True
    print(f"\n2. The recorded run ucla (Alanwar et al., D-SLATS), at {SPEED} times its speed.")
    rows = np.array(over_dds(run, folder) if HAS_ROS else in_process(run))
    if not len(rows):
        print("FAILED: it gave no track.")
        return False
    truth = np.loadtxt(run / "truth.csv", delimiter=",", skiprows=1)
    misses = [rows[:, axis] - np.interp(rows[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
    rmse = np.sqrt(np.square(misses).sum(axis=0).mean())
    print(f"\n{len(rows)} tracked positions, with a 2D RMSE of {rmse:.3f} m against its truth.")
    return True
