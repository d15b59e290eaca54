"""Accuracy in simulation: the tables of docs/paper.md and docs/integrity.md."""

import numpy as np
from faults.trial import play, share
from pipeline import SYSTEMS
from solver_scenes import CORNERS, ROOM, SQUARE, mean_nees, scene, score, solve
from timing import table

RUNS = 10_000
SEEDS = 5
BLAMES = ("outlier", "impossible", "out_of_sync")
CASES = {
    "4 anchors": (CORNERS, {}),
    "at the centre of 4 anchors": (CORNERS, {"box": 0.0}),
    "14 dB": (SQUARE, {"snr": 14}),
    "10 dB": (SQUARE, {"snr": 10}),
    "UTM coordinates": (SQUARE + np.array([500_000.0, 4_649_776.0]), {}),
    "100 ppm of drift": (SQUARE, {"ppm": 100}),
    "equal delays": (SQUARE, {"delay": 0.01}),
    "a 20 × 20 × 3 m room, σ 0.1 m": (ROOM, {"snr": None, "speed": 2}),
}


def hard_cases(runs):
    for case, (anchors, options) in CASES.items():
        s = scene(anchors, runs, seed=1, **{"snr": 30, **options})
        estimate = solve(s)
        paper, robust = score(s, solve(s, method="paper")), score(s, estimate)
        cells = [f"{one.position:,.3f} ({one.large:.2%})" for one in (paper, robust)]
        yield [case, *cells, max(robust.ratios[1:]), mean_nees(robust.error, estimate.covariance)]


def caught(scenario, sigmas, seed):
    """Each anchor in turn reads long for 3 s, by so many sigmas of one range."""
    size = sigmas * 0.1 / (1 if scenario == "ranges" else np.sqrt(2))
    fault = {"kind": "extra_range", "size": size}
    faults = [
        {**fault, "anchors": f"A{n + 1}", "start": 3 * n + 1, "end": 3 * n + 4} for n in range(8)
    ]
    fixes = play(scenario, *faults, duration=25, seed=seed).between(1)
    return share(fixes, lambda fix: f"A{int((fix.time + 2) // 3)}" in fix.excluded)


def clean(scenario, seed):
    """The share of cycles that lose an anchor or their fix, and what tracking leaves of errors."""
    trial = play(scenario, duration=60, seed=seed)
    fixes = trial.between()
    alone = [trial.clock_error(fix, fix.clock) for fix in fixes if fix.clock]
    tracked = [trial.clock_error(f, f.track.clock) for f in fixes if f.track and f.track.clock]
    return (
        share(fixes, lambda fix: not fix.motion or any(k.excluded in BLAMES for k in fix.links)),
        trial.rmse(fixes, tracked=True) / trial.rmse(fixes),
        np.sqrt(np.mean(np.square(tracked)) / np.mean(np.square(alone))) if alone else np.nan,
    )


def systems(seeds):
    for name, scenario in {**SYSTEMS, "`hall`": "hall", "`paper`": "paper"}.items():
        found = [
            f"{np.mean([caught(scenario, sigmas, seed) for seed in seeds]):.1%}"
            if name in SYSTEMS
            else ""
            for sigmas in (10, 15)
        ]
        alarms, *gains = np.array([clean(scenario, seed) for seed in seeds]).T
        spans = ["" if np.isnan(g).all() else f"{g.min():.2f} to {g.max():.2f}" for g in gains]
        yield [name, *found, f"{alarms.mean():.1%}", *spans]


def report(scale):
    header = ["case", "`paper`", "`robust`", "its velocity, offset, drift", "its NEES ÷ ideal"]
    yield table(header, hard_cases(max(round(RUNS * scale), 100)))
    header = ["system", "10 σ caught", "15 σ caught", "false alarms", "position", "clock offset"]
    yield table(header, systems(range(1, max(round(SEEDS * scale), 1) + 1)))
