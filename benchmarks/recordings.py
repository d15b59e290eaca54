"""Accuracy on the recorded runs: each cycle alone, tracked and smoothed.

    scripts/env python benchmarks/recordings.py [FOLDER]

FOLDER holds one folder a run, each with anchors.csv, log.csv and truth.csv. The figures are those
that `cftwlas solve --truth` prints, with the settings of test/recorded_runs.py.
"""

import argparse
import math
import sys
from pathlib import Path

from timing import table

ROOT = Path(__file__).resolve().parents[1]
COLUMNS = [
    "run", "alone", "tracked", "smoothed", "version 1.0", "ellipse held", "level held",
    "claimed ÷ real", "heading RMS",
]  # fmt: skip


def row(name, run, found):
    alone, *tracks = found[:3]
    heading = math.degrees(tracks[0].heading_rms)
    return [
        name,
        f"{alone.rmse_2d:.3f}" if alone.scored else "",
        *(f"{one.rmse_2d:.3f}" for one in tracks),
        " / ".join(f"{rmse:.3f}" for rmse in run.released) if run.released else "none",
        " / ".join(f"{one.held:.0%}" for one in tracks),
        " / ".join(f"{1 - one.passed:.1%}" for one in tracks),
        " / ".join(f"{one.claimed_2d / one.rmse_2d:.1f}" for one in tracks),
        "" if math.isnan(heading) else f"{heading:.1f}°",
    ]


def main():
    sys.path.append(str(ROOT / "test"))
    from recorded_runs import ROBOTS, RUNS, scores

    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT.parent / "shared" / "data")
    folder = parser.parse_args().folder
    runs = {name: run for name, run in {**RUNS, **ROBOTS}.items() if (folder / run.folder).is_dir()}
    if not runs:
        print(f"none of the runs {', '.join(RUNS)} is in {folder}", file=sys.stderr)
        return 2
    print("2D RMSE in metres. A pair is the track's figure and the smoother's.\n")
    rows = [row(name, run, scores(run, folder / run.folder)) for name, run in runs.items()]
    print(table(COLUMNS, rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
