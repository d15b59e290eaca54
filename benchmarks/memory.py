"""Memory against the log's length, and over many cycles of tags that come and go."""

import subprocess
import sys
import tempfile
from pathlib import Path

from pipeline import write_run
from timing import memory_mb, table

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S
from cftwlas.simulation import simulate

LENGTHS = (1000, 10_000)
CYCLES = 50_000
STAY = 20  # cycles of one tag, which then never returns
AT_ONCE = 20  # tags

COMMAND = """
import sys
from cftwlas.cli.main import main
from timing import memory_mb
main(sys.argv[1:])
print(memory_mb())
"""


def peak_mb(arguments):
    command = [sys.executable, "-c", COMMAND, *arguments]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=True)
    return float(done.stdout)


def visits(run):
    """For ever new tags drive the same run, so many at once."""
    cycles, stay_ns = list(run.cycles()), round(run.scenario.duration * NS_PER_S)
    for visit in range(sys.maxsize):
        for cycle in cycles:
            for number in range(AT_ONCE):
                time_ns, tag = cycle[0].time_ns + visit * stay_ns, f"{visit}.{number}"
                yield [one._replace(time_ns=time_ns, tag=tag) for one in cycle]


def report(scale):
    lengths = [round(length * scale) for length in LENGTHS]
    with tempfile.TemporaryDirectory() as work:
        peaks = [peak_mb(write_run(Path(work, str(n)), "warehouse", n)) for n in lengths]
    yield table(["cycles in the log", *(f"{n:,}" for n in lengths)], [["peak, MB", *peaks]])

    run = simulate("warehouse", duration=STAY / 10, radio={"rate": 10})
    marks = {round(CYCLES * scale * share): None for share in (0.1, 0.5, 0.75, 1)}
    for count, _ in enumerate(Localizer(run.anchors, run.settings).run(visits(run)), 1):
        if count in marks:
            marks[count] = memory_mb(field="VmRSS")
            if all(marks.values()):
                break
    yield f"{AT_ONCE} tags at once, each replaced by a new one after {STAY} cycles:"
    yield table(["cycles", *(f"{n:,}" for n in marks)], [["resident, MB", *marks.values()]])
