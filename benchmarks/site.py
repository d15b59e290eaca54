"""The figures of docs/site.md, each from the `cftwlas` command itself.

    scripts/env python benchmarks/site.py hall|poor|bumps|survey|faults|coverage [--runs N]
    scripts/env python benchmarks/site.py map|calibrate|align --data FOLDER

FOLDER holds one folder a recorded run, each with anchors.csv, log.csv and truth.csv.
"""

import argparse
import cmath
import contextlib
import csv
import io
import itertools
import math
import re
import resource
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import cftwlas
from cftwlas.cli.main import main as cftwlas_main
from cftwlas.files.anchors import write_anchors
from cftwlas.files.output import write_csv
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
import site_drives
import site_maps

# What is known of each run beforehand, and what else a user with surveyed anchors would have set.
RUNS: dict[str, tuple[list[object], list[object]]] = {
    "ucla": ([], ["--range-bias", 0.5]),
    "lias": (["--height", 0.97], ["--range-bias", 0.23]),
    "hanyang_los": (["--height", 1], ["--time-offset", -0.17]),
    "hanyang_nlos": (["--height", 1], ["--time-offset", -0.17]),
    "inrol": ([], []),
    "isas": ([], []),
    "inha_6": ([], []),
    "labyrinth": ([], []),
    "plaza": ([], []),
}
SYSTEMS: dict[str, dict[str, Any]] = {
    "synchronized": {},
    "free running": {"anchor_clocks": "free_running"},
    "polled": {"anchor_clocks": "free_running", "polling": "one_by_one", "slot": 0.005},
    "ranges only": {"output": "ranges"},
}


def run(*words: object) -> str:
    """All that the command prints."""
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        code = cftwlas_main([str(word) for word in words])
    if code > 1:
        raise RuntimeError(said.getvalue())
    return said.getvalue()


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def header(*names: str) -> str:
    return f"{row(*names)}\n{'|---' * len(names)}|"


def columns_of(path: Path, *names: str) -> Any:
    rows = csv.DictReader(path.read_text().splitlines())
    return np.array([[float(one[name] or "inf") for name in names] for one in rows])


def rms(vectors: Any) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))


def survey(work: Path, seeds: range) -> Iterator[str]:
    """12 anchors anywhere in 40 x 25 m; a fifth of the links missing, and two 2 m long."""
    log, known, out = (work / name for name in ("log.csv", "known.csv", "out.csv"))
    errors, stated, named = [], [], 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        truth = random.uniform([0, 0, 2], [40, 25, 5], (12, 3))
        pairs = random.permutation(list(itertools.combinations(range(12), 2)))[13:].tolist()
        ranges = [
            math.dist(truth[i], truth[j]) + 2.0 * (k < 2) for k, (i, j) in enumerate(pairs)
        ] + random.normal(0, 0.1, (20, len(pairs)))
        rows = ((0.1 * n, *p, r) for n, one in enumerate(ranges) for p, r in zip(pairs, one))
        write_csv(log, ["time", "tag", "anchor", "range"], rows)
        write_csv(known, ["anchor", "z"], enumerate(truth[:, 2]))
        said = run("survey", log, "--known", known, "--out", out)
        found, true = (p - p.mean(axis=0) for p in (columns_of(out, "x", "y"), truth[:, :2]))
        left, _, right = np.linalg.svd(true.T @ found)
        errors.append(rms(found - true @ left @ right))
        stated.append(rms(columns_of(out, "sigma_x", "sigma_y")))
        misfits = [[int(i), int(j)] for i, j in re.findall(r"^  (\d+) - (\d+):", said, re.M)]
        named += (right_links := sorted(misfits) == sorted(pairs[:2]))
        if errors[-1] > 0.05 or not right_links:
            print(f"seed {seed}: {errors[-1]:.3f} m off, {pairs[:2]} long\n{said}", file=sys.stderr)
    yield header("sites", "median error", "worst", "median stated", "both links named, no other")
    figures = (f"{value:.3f} m" for value in (np.median(errors), max(errors), np.median(stated)))
    yield row(len(seeds), *figures, named)


def room(random: np.random.Generator) -> tuple[Any, list[list[float]]]:
    """6 to 10 anchors around the walls, on the ceiling or high and low in turn; and a lap."""
    width, depth = random.uniform([12, 9], [30, 20])
    count = int(random.integers(6, 11))
    angles = (np.arange(count) + random.uniform(-0.25, 0.25, count)) * math.tau / count
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    plan = (rays / np.abs(rays).max(axis=1, keepdims=True) + 1) * (width / 2, depth / 2)
    heights = np.where(np.arange(count) % 2, random.choice([0.4, 3.5]), 3.5)
    lap = np.array([(0.15, 0.15), (0.85, 0.15), (0.85, 0.85), (0.5, 0.55), (0.15, 0.85)])
    path = [[x, y, 1.0] for x, y in (lap * (width, depth)).tolist()]
    return np.column_stack([plan, heights]).round(2), path


def faults(work: Path, seeds: range) -> Iterator[str]:
    """Whether the report's headline names the anchors at fault and no other."""
    kinds = ("moved", "swapped", "sound")
    yield header("system", *kinds)
    systems = [(system, radio, []) for system, radio in SYSTEMS.items()]
    systems.append(("ranges, 2 blocked", SYSTEMS["ranges only"], [{"kind": "blocked", "count": 2}]))
    for number, (system, radio, blockage) in enumerate(systems):
        right: Counter[str] = Counter()
        for seed, kind in itertools.product(seeds, kinds):
            random = np.random.default_rng([seed, number])
            places, path = room(random)
            anchors = {f"A{k}": place for k, place in enumerate(places.tolist())}
            count = {"moved": 1, "swapped": 2, "sound": 0}[kind]
            culprits = random.choice(list(anchors), count, replace=False).tolist()
            by = cmath.rect(1, random.uniform(0, math.tau))
            fault = {"kind": kind, "anchors": culprits}
            fault.update({"by": [by.real, by.imag, 0]} if kind == "moved" else {})
            scenario = {
                "duration": 60,
                "anchors": anchors,
                "tags": [{"waypoints": path}],
                "radio": radio,
                "faults": [fault] * bool(culprits) + blockage,
            }
            (work / "site.yaml").write_text(yaml.safe_dump(scenario))
            run("simulate", work / "site.yaml", "--out", work, "--seed", seed)
            files = work / "log.csv", "--anchors", work / "anchors.csv"
            said = run("report", *files, "--out", work / "report.html")
            headline = said.partition("\n")[0]
            named = set(re.findall(r"'(A\d+)'", headline)) == set(culprits)
            blameless = "Fix this first" not in said and (blockage or "'A" not in said)
            if (named and kind in headline) if culprits else blameless:
                right[kind] += 1
            else:
                print(f"{system}, seed {seed}: {fault}\n{said}", file=sys.stderr)
        yield row(system, *(f"{right[kind]} of {len(seeds)}" for kind in kinds))


def bumps(work: Path, seeds: range) -> Iterator[str]:
    """One anchor of a room is moved by 0.35 m, in any direction, and a lap is calibrated."""
    named, errors, out = 0, [], work / "calibrated.csv"
    for seed in seeds:
        random = np.random.default_rng(seed)
        (places, path), by = room(random), cmath.rect(0.35, random.uniform(0, 7))
        anchors = {f"A{k}": place for k, place in enumerate(places.tolist())}
        moved = {"kind": "moved", "anchors": ["A1"], "by": [by.real, by.imag, 0]}
        radio = {"rate": 5, "sigma": 0.08, "slow_sigma": 0.04}
        site_drives.drive(work, anchors, path, [site_drives.long_by(0.2), moved], 60, **radio)
        files = work / "log.csv", "--anchors", work / "anchors.csv", "--out", out
        named += re.findall(r"'(\w+)' seems", run("calibrate", *files, "--height", 1)) == ["A1"]
        errors.append(abs(complex(*columns_of(out, "x", "y")[1] - places[1, :2]) - by))
    yield header("rooms", "named, and no other", "worst error of its new place")
    yield row(len(seeds), named, f"{max(errors):.2f} m")


def coverage(work: Path, seeds: range) -> Iterator[str]:
    """The solver's RMSE over 2,000 cycles, against the map's, at five cells of each room."""
    ratios: dict[tuple[str, str], list[float]] = {}
    for seed in seeds:
        random = np.random.default_rng(seed)
        places = room(random)[0]
        write_anchors(work / "anchors.csv", [Anchor(f"A{k}", *p) for k, p in enumerate(places)])
        flags = "--height", 1, "--request-sigma", 0.1, "--response-sigma", 0.1
        run("coverage", "--anchors", work / "anchors.csv", "--out", work / "map.csv", *flags)
        names = "horizontal", "vertical", "horizontal_known_height"
        cells = columns_of(work / "map.csv", "x", "y", *names)
        delay = 0.001 * np.arange(1, len(places) + 1)
        layout = "high and low" if np.ptp(places[:, 2]) else "on the ceiling"
        for x, y, *bounds in random.choice(cells, 5):
            toa = np.linalg.norm(places - (x, y, 1), axis=1)
            toa = toa + random.normal(0, 0.1, (2, 2000, len(places)))
            cycles = places, toa[0] - 70, toa[1] + 70 + 900 * delay, delay
            free, level = (
                cftwlas.solve(*cycles, speed_sigma=2, height=height).position - (x, y, 1)
                for height in (None, 1.0)
            )
            errors = rms(free[:, :2]), rms(free[:, 2:]), rms(level[:, :2])
            for name, error, bound in zip(names, errors, bounds):
                ratios.setdefault((layout, name), []).append(error / bound)
    yield header("anchors", "error", "cells", "within 10 %", "solver over map")
    for (layout, name), values in ratios.items():
        within = sum(abs(value - 1) <= 0.1 for value in values)
        yield row(layout, name, len(values), within, f"{min(values):.2f} to {max(values):.2f}")


def hall(work: Path, seeds: range) -> Iterator[str]:
    """Ten minutes in 100 x 40 m, on wheels alone."""
    yield header("seed", "anchors", "error", "claimed", "CPU time", "memory so far")
    for seed in seeds:
        site_maps.hall(work, seed)
        began, wheels = time.process_time(), ("--odometry", work / "odometry.csv")
        found = site_maps.mapped(work / "log.csv", work / "anchors.csv", work / "site", *wheels)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        errors = (f"{site_maps.rms(values):.3f} m" for values in (found.errors, found.sigmas))
        yield row(
            seed, len(found.ids), *errors, f"{time.process_time() - began:.0f} s", f"{memory} MB"
        )


def poor(work: Path, seeds: range) -> Iterator[str]:
    """Lines, bends, small loops and pieces of laps."""
    maps: dict[str, list[Any]] = {"odometry": [], "truth": []}
    for seed in seeds:
        site_maps.poor_drive(work, seed)
        for source, found in maps.items():
            files = work / "log.csv", work / "anchors.csv", work / "site"
            flags = f"--{source}", work / f"{source}.csv"
            found.append(site_maps.mapped(*files, *flags, aligned=source != "truth"))
    yield header("path by", "drives", "accepted", "worst anchor", "error", "claimed")
    for source, found in maps.items():
        kept = [one for one in found if not one.code]
        errors, sigmas = (np.concatenate([one[k] for one in kept]) for k in (3, 4))
        figures = max(errors), site_maps.rms(errors), site_maps.rms(sigmas)
        yield row(source, len(found), len(kept), *(f"{value:.2f} m" for value in figures))


def mapping(work: Path, runs: list[Path]) -> Iterator[str]:
    """Mapped on the first half, and tracked on the second. A map by wheels is aligned first."""
    yield header("run", "path by", "anchors' error", "claimed", "track", "with surveyed anchors")
    for folder in runs:
        (seen, unseen), (known, more) = site_maps.halves(folder, work), RUNS[folder.name]
        listed = folder / "anchors.csv"
        surveyed = site_maps.track_error(unseen, folder, "--anchors", listed, *known, *more)
        for source in ("truth", "odometry")[: 1 + (folder / "odometry.csv").exists()]:
            flags = f"--{source}", folder / f"{source}.csv", *known
            found = site_maps.mapped(seen, listed, work / "site", *flags, aligned=source != "truth")
            flags = "--config", work / "site" / "robot.yaml", "--site-pose", *found.pose
            errors = (f"{site_maps.rms(values):.2f}" for values in (found.errors, found.sigmas))
            tracked = site_maps.track_error(unseen, folder, *flags)
            yield row(f"`{folder.name}`", source, *errors, tracked, surveyed)


def calibrate(work: Path, runs: list[Path]) -> Iterator[str]:
    """The track's 2D RMSE on each half, when calibrated on the other one."""
    yield header("run", "as listed", "without truth", "with truth")
    for folder in runs:
        halves, (known, more) = site_maps.halves(folder, work), RUNS[folder.name]
        flags, errors = [*known, *more * ("--time-offset" in more)], []
        for truth in None, [], ["--truth", folder / "truth.csv"]:
            for seen, unseen in halves, halves[::-1]:
                out = shutil.copyfile(folder / "anchors.csv", work / "anchors.csv")
                if truth is not None:
                    run(
                        "calibrate",
                        seen,
                        "--anchors",
                        folder / out.name,
                        "--out",
                        out,
                        *truth,
                        *flags,
                    )
                errors.append(site_maps.track_error(unseen, folder, "--anchors", out, *flags))
        yield row(
            f"`{folder.name}`", *(f"{site_maps.rms(errors[k : k + 2]):.3f}" for k in (0, 2, 4))
        )


def align(work: Path, runs: list[Path]) -> Iterator[str]:
    """Each run's truth is turned by 2.2 rad and moved by (-7, 20) m. Nothing is calibrated."""
    yaw, shift = 2.2, -7 + 20j
    yield header("run", "error of the yaw", "of the origin", "`time_offset`")
    for folder in runs:
        truth = next(iter(read_truth(folder / "truth.csv").trajectories.values()))
        plan = truth.positions @ [1, 1j, 0] * cmath.exp(1j * yaw) + shift
        write_csv(work / "map.csv", ["time", "x", "y"], zip(truth.times, plan.real, plan.imag))
        files = "--anchors", folder / "anchors.csv", "--truth", work / "map.csv"
        said = run("align", folder / "log.csv", *files, *RUNS[folder.name][0])
        pose, lag = (
            yaml.safe_load(re.findall(rf"^ +{name}: (.*)", said, re.M)[0])
            for name in ("site_pose", "time_offset")
        )
        turned = abs(math.degrees(pose[5] - yaw))
        moved = abs(complex(*pose[:2]) - shift)
        yield row(f"`{folder.name}`", f"{turned:.2f}°", f"{moved:.3f} m", f"{lag:.3f} s")


def main() -> int:
    simulated = {"survey": (survey, 40), "faults": (faults, 10), "coverage": (coverage, 20)}
    simulated |= {"hall": (hall, 3), "poor": (poor, 60), "bumps": (bumps, 10)}
    recorded = {"map": mapping, "calibrate": calibrate, "align": align}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("table", choices=[*simulated, *recorded])
    parser.add_argument("--runs", type=int, help="How many simulated sites.")
    parser.add_argument("--seed", type=int, default=0, help="That of the first site.")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="The recorded runs.")
    parser.add_argument("--only", nargs="+", default=RUNS, metavar="RUN", help="Of those.")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        if args.table in simulated:
            measure, usual = simulated[args.table]
            lines = measure(Path(work), range(args.seed, args.seed + (args.runs or usual)))
        else:
            runs = [
                args.data / name for name in args.only if args.data and (args.data / name).is_dir()
            ]
            if not runs:
                parser.error(f"--data must be a folder with one of {', '.join(RUNS)}")
            lines = recorded[args.table](Path(work), runs)
        for line in lines:
            print(line, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
