"""`cftwlas solve --track` from file to file, for each kind of system, against one SciPy solve."""

import contextlib
import io
import tempfile
import time
from functools import partial
from pathlib import Path

from solver import RUNS, paths, room, scipy_side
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
CYCLES = {"Numba": 750, "NumPy": 300, "SciPy": 1500}  # in a round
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


def solve(arguments, path=contextlib.nullcontext):
    """Runs the command in this process, and returns how many cycles it solved."""
    with path(), contextlib.redirect_stderr(io.StringIO()) as said:
        if main(arguments):
            raise RuntimeError(said.getvalue())
    summary = next(line for line in said.getvalue().splitlines() if "with a position" in line)
    return int(summary.split()[0])


def report(scale):
    # Rounds of about equal length, since a short one finds a quiet moment more easily.
    sides = {"SciPy": scipy_side(room(RUNS), CYCLES["SciPy"])}
    with tempfile.TemporaryDirectory() as work:
        for system, scenario in SYSTEMS.items():
            for name, path in paths().items():
                arguments = write_run(Path(work, scenario + name), scenario, CYCLES[name])
                sides[system, name] = partial(solve, arguments, path)
        times = best_times(sides, max(round(15 * scale), 1), time.process_time)
    scipy = times.pop("SciPy")
    rows = [[*side, us, us / scipy, round(1e6 / us / 10)] for side, us in times.items()]
    yield f"3D, eight anchors. One SciPy solve took {scipy:.0f} µs."
    yield table(["system", "path", "a cycle, µs", "÷ one SciPy solve", "tags at 10 Hz"], rows)
