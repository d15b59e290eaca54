"""Plots the fixes and the smoothed track of a log.

cftwlas simulate robot --out run
python3 examples/plot_track.py run/log.csv run/anchors.csv --height 0.6 --out track.png
"""

import argparse

import matplotlib.pyplot as plt

import cftwlas


def main() -> None:
    parser = argparse.ArgumentParser(description="Plots the fixes and the track of a log.")
    parser.add_argument("log")
    parser.add_argument("anchors")
    parser.add_argument("--height", type=float, help="the antenna's z, if it is known")
    parser.add_argument("--out", help="a picture to write, in place of a window")
    args = parser.parse_args()

    anchors = cftwlas.read_anchors(args.anchors)
    localizer = cftwlas.Localizer(anchors, cftwlas.Settings(height=args.height))
    fixes = localizer.smooth(cftwlas.read_log(args.log, anchors))

    _, axes = plt.subplots()
    alone = [fix.position[:2] for fix in fixes if fix.position is not None]
    axes.plot(*zip(*alone), ".", color="silver", markersize=4, label="each cycle")
    for tag in sorted({fix.tag for fix in fixes}):
        track = [fix.track.position[:2] for fix in fixes if fix.track and fix.tag == tag]
        axes.plot(*zip(*track), ".", markersize=2, label=f"track of tag {tag}")
    for anchor in anchors:
        axes.plot(anchor.x, anchor.y, "k^")
        axes.annotate(anchor.id, (anchor.x, anchor.y), xytext=(5, -3), textcoords="offset points")
    axes.set(xlabel="x, m", ylabel="y, m", aspect="equal")
    axes.margins(0.08)
    axes.legend()
    if args.out:
        plt.savefig(args.out, dpi=120, bbox_inches="tight")
    else:
        plt.show()


if __name__ == "__main__":
    main()
