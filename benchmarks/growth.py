"""How the cost of `cftwlas solve --track` grows with anchors, tags and the log's length."""

import math
import tempfile
from functools import partial
from pathlib import Path

from pipeline import solve, write_run
from timing import best_times, table

ANCHORS = (4, 8, 16, 32, 64)
TAGS = (1, 10, 100, 1000)
LENGTHS = (2000, 20_000)
CYCLES = 50_000  # of all tags together


def ring(count):
    """Around the warehouse, high and low in turn."""
    angles = [math.tau * (n + 0.5) / count for n in range(count)]
    return {
        f"A{n}": [12 + 17 * math.cos(angle), 8 + 12 * math.sin(angle), 0.4 if n % 2 else 5.0]
        for n, angle in enumerate(angles)
    }


def fleet(count):
    return [{"waypoints": [[4, 3, 1], [20, 3, 1], [20, 13, 1], [4, 13, 1]], "count": count}]


def report(scale):
    runs = {("anchors", n): (2000, {"anchors": ring(n), "radio": {"rate": 10}}) for n in ANCHORS}
    runs |= {("tags", n): (CYCLES // n, {"tags": fleet(n)}) for n in TAGS}
    runs |= {("cycles in the log", n): (n, {}) for n in LENGTHS}
    with tempfile.TemporaryDirectory() as work:
        sides = {
            key: partial(solve, write_run(Path(work, str(key)), "warehouse", cycles, **changes))
            for key, (cycles, changes) in runs.items()
        }
        times = best_times(sides, max(round(3 * scale), 1))
    for kind in dict.fromkeys(kind for kind, _ in times):
        row = {count: time for (of, count), time in times.items() if of == kind}
        yield table([kind, *(f"{count:,}" for count in row)], [["a cycle, µs", *row.values()]])
