"""How often a position is wrong while anchors are blocked, at the default settings."""

from blockage_cases import CASES, measure
from timing import table

from cftwlas.site.scoring import WRONG_M, WRONG_SIGMAS

SEEDS = 8
COLUMNS = {
    "with a pose": lambda pose, track: f"{pose.given:.1%}",
    "with a track": lambda pose, track: f"{track.given:.1%}",
    "pose wrong": lambda pose, track: f"{pose.wrong:.2%}",
    "track wrong": lambda pose, track: f"{track.wrong:.2%}",
    "track 2D RMSE, m": lambda pose, track: f"{track.rmse:.3f}",
    "claimed ÷ real": lambda pose, track: track.claim,
    "median protection level, m": lambda pose, track: track.protection,
    "passed": lambda pose, track: f"{track.passed:.2%}",
}


def report(scale):
    seeds = range(1, max(round(SEEDS * scale), 1) + 1)
    yield (
        f"{len(seeds)} rooms and drives of 60 s a row. Wrong is over {WRONG_M} m and over "
        f"{WRONG_SIGMAS:g} σ off, horizontally or vertically."
    )
    scores = {name: measure(case, seeds) for name, case in CASES.items()}
    rows = [[name, *(cell(*score) for cell in COLUMNS.values())] for name, score in scores.items()]
    yield table(["blocked at once", *COLUMNS], rows)
