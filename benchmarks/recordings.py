"""Accuracy on the four recorded runs: each cycle alone, tracked and smoothed.

    scripts/env python benchmarks/recordings.py [FOLDER]

FOLDER holds one folder a run, each with anchors.csv, log.csv and truth.csv. Every row of the
table is what `cftwlas solve --truth` prints with the flags shown.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from cftwlas import backend
from cftwlas.files.anchors import read_anchors
from cftwlas.files.fixes import motion_of
from cftwlas.files.logs import read_log
from cftwlas.files.truth import read_truth
from cftwlas.localizer import Localizer
from cftwlas.scoring import Score, Scorer
from cftwlas.settings import Settings

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"
# All that is known of each run beforehand. Hanyang's ranges are stamped 0.17 s late.
RUNS: dict[str, dict[str, float]] = {
    "ucla": {"range_bias": 0.5},
    "lias": {"range_bias": 0.23, "height": 0.97},
    "hanyang_los": {"height": 1.0, "time_offset": -0.17},
    "hanyang_nlos": {"height": 1.0, "time_offset": -0.17},
}
COLUMNS = (
    "run", "output", "positions", "2D RMSE (claimed)", "3D RMSE (claimed)", "worst", "ellipse held",
)  # fmt: skip


def scores(folder: Path, settings: Settings) -> Iterator[tuple[str, Score]]:
    anchors, truth = read_anchors(folder / "anchors.csv"), read_truth(folder / "truth.csv")
    fixes = list(Localizer(anchors, settings).run(read_log(folder / "log.csv")))
    smoothed = Localizer(anchors, settings).smooth(read_log(folder / "log.csv"))
    for output, series in ("alone", fixes), ("tracked", fixes), ("smoothed", smoothed):
        scorer = Scorer(truth)
        for fix in series:
            scorer.add(fix, motion_of(fix, tracked=output != "alone"))
        yield output, scorer.score()


def cells(score: Score, has_z: bool) -> list[str]:
    solved_z = has_z and not math.isnan(score.rmse_3d)
    return [
        f"{score.positions} of {score.cycles} ({score.availability:.1%})",
        f"{score.rmse_2d:.3f} ({score.claimed_2d:.3f})",
        f"{score.rmse_3d:.3f} ({score.claimed_3d:.3f})" if solved_z else "",
        f"{score.worst:.2f}",
        f"{score.held:.1%}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=DEFAULT_FOLDER)
    folder = parser.parse_args().folder
    present = [name for name in RUNS if (folder / name / "log.csv").is_file()]
    if not present:
        print(f"none of the runs {', '.join(RUNS)} is in {folder}", file=sys.stderr)
        return 2
    backend.warm()
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for name in present:
        settings = Settings().updated(RUNS[name])
        for output, score in scores(folder / name, settings):
            row = [f"`{name}`", output, *cells(score, settings.height is None)]
            print(f"| {' | '.join(row)} |", flush=True)
    print("\nLengths are in metres. Settings other than the defaults:\n")
    for name in present:
        flags = (f"--{key.replace('_', '-')} {value:g}" for key, value in RUNS[name].items())
        print(f"- `{name}`: `{' '.join(flags)}`")
    return 0


if __name__ == "__main__":
    sys.exit(main())
