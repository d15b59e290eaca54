"""Speed and memory, as the tables of docs/performance.md: scripts/benchmark [PART...]"""

import argparse
import importlib
import os
import platform
import sys
from importlib import metadata
from pathlib import Path

PARTS = {
    "memory": "Memory",  # first, before other parts have grown this process
    "solver": "The solver",
    "pipeline": "From file to file",
    "node": "The node",
    "node_fleet": "A fleet",
    "robot": "The node on a robot",
    "navigation": "The robot through trouble",
    "growth": "Growth",
    "network": "Network time",
    "accuracy": "Accuracy in simulation",
    "blockage": "Blocked anchors",
    "lasting_faults": "Lasting faults",
}


def machine():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    versions = [f"Python {platform.python_version()}"]
    for name in ("NumPy", "SciPy", "Numba", "GTSAM"):
        try:
            versions.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            versions.append(f"no {name}")
    cores, processor = len(os.sched_getaffinity(0)), next(names, platform.machine())
    return f"Measured on {cores} cores of an {processor}, with {', '.join(versions)}."


def main():
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark", description=__doc__.partition(":")[0]
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; or all")
    parser.add_argument("--scale", type=float, default=1.0, help="0.1 does a tenth of the work")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part '{unknown.pop()}'; choose from {', '.join(PARTS)}")
    if not 0 < args.scale <= 10:
        parser.error("--scale must be above 0, and at most 10")

    # Threads only slow linear algebra on matrices this small, which would be unfair to SciPy.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    here = Path(__file__).resolve().parent
    sys.path += [str(here), str(here.parent / "test")]
    print(machine())
    for part in args.parts or PARTS:
        print(f"\n## {PARTS[part]}", flush=True)
        for block in importlib.import_module(part).report(args.scale):
            print(f"\n{block}", flush=True)


if __name__ == "__main__":
    main()
