"""`cftwlas paper`: the paper's Table I beside ours, and its figure."""

import argparse
import math
from pathlib import Path

from cftwlas.cli.progress import counted, say
from cftwlas.files.output import whole_path, write_csv
from cftwlas.settings import Spec, coerce
from cftwlas.simulation.paper import (
    PARTS,
    PUBLISHED,
    SWEEP_SNR_DB,
    TABLE_SNR_DB,
    errors_at,
    table_column,
)
from cftwlas.simulation.paper_figure import draw

SEED = 1
_RUNS = Spec("int", "", bounds=(1, 1e6))  # all are held at once, in about 1 kB each
_ROWS = ("large errors, %", "step 2 RMSE, m", "final RMSE, m", "CRLB, m")


def run(args: argparse.Namespace) -> int:
    runs = coerce("--runs", _RUNS, args.runs)
    _table(runs, args.out)
    if args.out is None:
        say("give --out DIR for the figure of the error over SNR")
    else:
        _figure(runs, Path(args.out))
    return 0


def _table(runs: int, out: str | None) -> None:

    rows = []
    for anchors, published in counted(PUBLISHED.items(), "Table I"):
        rows.append((anchors, "published", published))
        rows += [(anchors, m, table_column(anchors, m, runs, SEED)) for m in ("paper", "robust")]

    print(f"Table I: position error at {TABLE_SNR_DB:g} dB; ours from {runs:,} runs\n")
    print(f"{'anchors':<9}{'method':<10}" + "".join(f"{name:>17}" for name in _ROWS))
    for anchors, method, column in rows:
        cells = "".join(f"{'-' if math.isnan(v) else f'{v:.2f}':>17}" for v in column)
        print(f"{anchors if method == 'published' else '':<9}{method:<10}{cells}")
    print("\nA large error is over three times the CRLB. With 4 anchors, a few wild runs decide")
    print("the RMSE of the paper's method, so it differs from one set of runs to the next.")
    if out is not None:
        write_csv(
            Path(out, "table.csv"),
            ["anchors", "method", "large_errors_percent", "step_2_rmse", "rmse", "crlb"],
            ([n, m, *(None if math.isnan(v) else round(v, 4) for v in c)] for n, m, c in rows),
        )


def _figure(runs: int, out: Path) -> None:

    sweep = {snr: errors_at(snr, runs, SEED) for snr in counted(SWEEP_SNR_DB, "error over SNR")}
    write_csv(
        out / "error_over_snr.csv",
        ["snr", "method", *PARTS],
        (
            [snr, curve, *(round(error, 4) for error in errors.values())]
            for snr, curves in sweep.items()
            for curve, errors in curves.items()
        ),
    )
    with whole_path(out / "error_over_snr.png") as draft:
        draw(sweep, runs, draft)
    say(f"wrote table.csv, error_over_snr.csv and error_over_snr.png to {out}")
