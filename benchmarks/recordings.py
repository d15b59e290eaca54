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
    "run", "alone", "tracked", "smoothed", "0cd2076", "plain filter", "with a track",
    "ellipse held", "wrong", "levels passed", "claimed ÷ real", "heading RMS",
]  # fmt: skip


def row(name, run, found):
    alone, track, smoothed, _ = found
    heading = math.degrees(track.heading_rms)
    passed = (share for share in (track.passed, track.passed_z) if not math.isnan(share))
    return [
        name,
        f"{alone.rmse_2d:.3f}" if alone.scored else "",
        *(f"{rmse:.3f}" for rmse in (track.rmse_2d, smoothed.rmse_2d, run.released)),
        f"{run.plain:.3f}" if run.plain else "",
        f"{track.availability:.0%}",
        f"{track.held:.0%}",
        f"{track.wrong:.1%}",
        f"{max(passed):.1%}",
        f"{track.claimed_2d / track.rmse_2d:.1f}",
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
    print("2D RMSE in metres. The shares are the track's.\n")
    rows = [row(name, run, scores(run, folder / run.folder)) for name, run in runs.items()]
    print(table(COLUMNS, rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
