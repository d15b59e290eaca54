"""Timing by turns, and tables in Markdown."""

import math
import time
from pathlib import Path


def best_times(sides, rounds, clock=time.perf_counter):
    """For each side, its best time in µs for one unit of work.

    A side is a function that does some work and returns how many units that was. The sides take
    turns, so that all see the same machine, and the best round is the least disturbed. Work on
    one core is better timed by `time.process_time`, which leaves out what other programs do.
    """
    best = dict.fromkeys(sides, math.inf)
    for _ in range(rounds):
        for name, side in sides.items():
            start = clock()
            units = side()
            best[name] = min(best[name], 1e6 * (clock() - start) / units)
    return best


def memory_mb(pid="self", field="VmHWM"):
    """The most that a process has had resident; with VmRSS, what it has now."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def figure(value):
    """Three digits, or the whole number."""
    if isinstance(value, str):
        return value
    if isinstance(value, int) or value >= 99.5:
        return f"{value:,.0f}"
    return f"{value:.1f}" if value >= 9.95 else f"{value:.2f}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *([figure(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
