"""Simulated drives on disk, and the commands that read them, for calibrate's and report's tests."""

import contextlib
import io
from typing import NamedTuple

from cftwlas.cli.main import main
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.truth import write_truth
from cftwlas.simulation import simulate

ROOM = {
    "A1": [0, 0, 4.0], "A2": [8, 0, 0.4], "A3": [16, 0, 4.0], "A4": [16, 6, 0.4],
    "A5": [16, 12, 4.0], "A6": [8, 12, 0.4], "A7": [0, 12, 4.0], "A8": [0, 6, 0.4],
}  # fmt: skip
LAP = [[2, 2, 1], [14, 2, 1], [14, 10, 1], [8, 6, 1], [2, 10, 1]]


class Result(NamedTuple):
    code: int
    said: str


def command(*words):
    said = io.StringIO()
    with contextlib.redirect_stderr(said), contextlib.redirect_stdout(io.StringIO()):
        code = main([str(word) for word in words])
    return Result(code, said.getvalue())


def drive(folder, anchors=ROOM, path=LAP, faults=(), duration=30, tags=None, **radio):
    """Writes anchors.csv, log.csv and truth.csv of about one lap, and returns the simulation."""
    run = simulate({
        "duration": duration,
        "anchors": anchors,
        "tags": tags or [{"id": "T", "waypoints": path, "speed": 1.6, "acceleration": 1.5}],
        "radio": {"output": "ranges", "rate": 10, "sigma": 0.1, **radio},
        "faults": list(faults),
    })  # fmt: skip
    write_anchors(folder / "anchors.csv", run.anchors)
    write_log(folder / "log.csv", run.answers())
    write_truth_of(run, folder / "truth.csv")
    return run


def write_truth_of(run, path, change=lambda x, y, z: (x, y, z)):
    first = next(run.records())
    times = [first.time_ns + n * 100_000_000 for n in range(int(run.scenario.duration * 10) + 1)]
    write_truth(path, ((t, "", *change(*run.truth(run.tags[0], t).position), 0.0) for t in times))


def long_by(size, anchors=(), **more):
    return {
        "kind": "extra_range",
        "size": size,
        **({"anchors": anchors} if anchors else {}),
        **more,
    }
