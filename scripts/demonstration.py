"""Runs the localizer as a ROS 2 node, against the truth: on synchronized anchors, beside the
Cramér-Rao bound; on a recorded run, where it is present; and as a robot's whole localizer. Then
it maps a site from one drive. Exits 1 if the first is over 20 % from its bound or skips the closed
form, if the robot is far off without being lost, or if the map is.
"""

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

import demo_bound
import demo_map
import demo_recording
import demo_robot
from demo_nodes import HAS_ROS, DemoError, page_address

UCLA = Path(__file__).resolve().parents[2] / "shared" / "data" / "ucla"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "--duration", metavar="S", type=float, default=10.0, help="of the first part; default 10"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=1, help="of the noise; default 1")
    parser.add_argument("--ucla", metavar="FOLDER", type=Path, default=UCLA, help="that run")
    args = parser.parse_args()
    if not 0 < args.duration <= demo_bound.LONGEST_S:
        parser.error(f"--duration must be over 0 and at most {demo_bound.LONGEST_S} s")
    if not 0 <= args.seed < 2**32:
        parser.error("--seed must be from 0 to 4294967295")
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    if not HAS_ROS:
        print("There is no ROS here, so the library runs it without the nodes.")
    else:
        print(f"While the nodes run, the live page is at http://{page_address()}")
    with tempfile.TemporaryDirectory(prefix="cftwlas-demo-") as name:
        passed = [
            demo_bound.show(args.duration, args.seed, Path(name)),
            demo_recording.show(args.ucla.absolute(), Path(name)),
            demo_robot.show(args.seed, Path(name)),
            demo_map.show(args.seed, Path(name)),
        ]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    # These unwind as Ctrl-C does, so that the nodes are stopped.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(main())
    except DemoError as error:
        sys.exit(f"scripts/demo: {error}")
    except (KeyboardInterrupt, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGINT)
