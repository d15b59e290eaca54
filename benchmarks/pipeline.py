"""`cftwlas solve --track` from file to file, for each kind of system, against one SciPy solve."""

import contextlib
import io
import tempfile
import time
from functools import partial
from pathlib import Path

from solver import RUNS, room, scipy_side
from timing import best_times, table

from cftwlas.cli.main import main
from cftwlas.files.logs import write_log
from cftwlas.simulation import simulate
from cftwlas.simulation.export import write_site

SYSTEMS = {
    "synchronized": "warehouse",
    "free running": "free_running",
    "polled": "polled",
    "ranges only": "ranges",
}
CYCLES, SCIPY_SOLVES = 500, 1500  # in a round
RATE = 20  # cycles a second


def write_run(folder, scenario, cycles, **changes):
    """Simulates that many cycles of each tag, and returns the arguments that solve them."""
    folder.mkdir()
    radio = {"rate": RATE, **changes.pop("radio", {})}
    run = simulate(scenario, duration=cycles / radio["rate"], radio=radio, **changes)
    write_log(folder / "log.csv", run.answers())
    parameters = write_site(run.scenario, folder)
    words = "solve", folder / "log.csv", "--config", parameters, "--track"
    return [*map(str, words), "--out", str(folder / "fixes.csv")]


def solve(arguments):
    """Runs the command in this process, and returns how many cycles it solved."""
    with contextlib.redirect_stderr(io.StringIO()) as said:
        if main(arguments):
            raise RuntimeError(said.getvalue())
    summary = next(line for line in said.getvalue().splitlines() if "with a position" in line)
    return int(summary.split()[0])


def report(scale):
    # Rounds of about equal length, since a short one finds a quiet moment more easily.
    sides = {"SciPy": scipy_side(room(RUNS), SCIPY_SOLVES)}
    with tempfile.TemporaryDirectory() as work:
        for system, scenario in SYSTEMS.items():
            sides[system] = partial(solve, write_run(Path(work, scenario), scenario, CYCLES))
        times = best_times(sides, max(round(15 * scale), 1), time.process_time)
    scipy = times.pop("SciPy")
    rows = [[side, us, us / scipy, round(1e6 / us / 10)] for side, us in times.items()]
    yield f"3D, eight anchors. One SciPy solve took {scipy:.0f} µs."
    yield table(["system", "a cycle, µs", "÷ one SciPy solve", "tags at 10 Hz"], rows)
