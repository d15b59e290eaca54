"""How the cost of `cftwlas solve --track` grows with anchors and with tags."""

import math
import tempfile
import time
from functools import partial
from pathlib import Path

from pipeline import solve, write_run
from timing import best_times, table

ANCHORS = (4, 8, 16, 32, 64)
TAGS = (10, 100)
UNHEARD = (0, 100, 1000)  # anchors in the file that are out of range
CYCLES = 400
FLEET_CYCLES = 30  # of each tag, so its start counts for much


def ring(count):
    """Around the warehouse, high and low in turn."""
    angles = [math.tau * (n + 0.5) / count for n in range(count)]
    return {
        f"A{n}": [12 + 17 * math.cos(angle), 8 + 12 * math.sin(angle), 0.4 if n % 2 else 5.0]
        for n, angle in enumerate(angles)
    }


def with_unheard(count):
    return ring(8) | {f"B{n}": [200 + 10 * (n % 30), 10 * (n // 30), 5.0] for n in range(count)}


def fleet(count):
    return [{"waypoints": [[4, 3, 1], [20, 3, 1], [20, 13, 1], [4, 13, 1]], "count": count}]


def report(scale):
    radio = {"rate": 10, "max_range": 60}
    runs = {("anchors", n): (CYCLES, {"anchors": ring(n), "radio": radio}) for n in ANCHORS}
    runs |= {
        ("anchors out of range", n): (CYCLES, {"anchors": with_unheard(n), "radio": radio})
        for n in UNHEARD
    }
    runs |= {("tags", n): (FLEET_CYCLES, {"tags": fleet(n)}) for n in TAGS}
    with tempfile.TemporaryDirectory() as work:
        sides = {
            key: partial(solve, write_run(Path(work, str(key)), "warehouse", cycles, **changes))
            for key, (cycles, changes) in runs.items()
        }
        times = best_times(sides, max(round(3 * scale), 1), time.process_time)
    for kind in dict.fromkeys(kind for kind, _ in times):
        row = {count: us for (of, count), us in times.items() if of == kind}
        yield table([kind, *(f"{count:,}" for count in row)], [["a cycle, µs", *row.values()]])
