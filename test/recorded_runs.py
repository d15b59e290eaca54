"""The recorded runs: all that is known of each beforehand, and how the localizer fares on it."""

import heapq
from typing import NamedTuple

from cftwlas.files.anchors import read_anchors
from cftwlas.files.antennas import read_antennas
from cftwlas.files.fixes import motion_of
from cftwlas.files.sensors import read_wheels
from cftwlas.files.truth import read_truth
from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S
from cftwlas.settings import Settings
from cftwlas.site.scoring import Scorer
from cftwlas.sources import read_log


class Run(NamedTuple):
    folder: str
    settings: dict
    # The 2D RMSE of version 1.0, tracked and smoothed; None where it gave no position.
    released: tuple | None
    robot: bool = False  # whether its tags are one body, driven by its wheels if it has any
    lone_anchor: str = ""  # the only one that is heard for 8 s in every 20


HANYANG = {"height": 1.0, "time_offset": -0.17}  # its ranges are stamped that much late
RUNS = {
    "ucla": Run("ucla", {"range_bias": 0.5}, (0.120, 0.096)),
    "lias": Run("lias", {"range_bias": 0.23, "height": 0.97}, (0.075, 0.074)),
    "hanyang_los": Run("hanyang_los", HANYANG, (0.361, 0.291)),
    "hanyang_nlos": Run("hanyang_nlos", HANYANG, (0.661, 0.514)),
    "inrol": Run("inrol", {}, (0.135, 0.127)),
    "isas": Run("isas", {}, (0.159, 0.123)),
    "tiers": Run("tiers", {"height": 1.03}, (0.150, 0.143)),
    "labyrinth": Run("labyrinth", {}, (0.174, 0.161)),
    "plaza": Run("plaza", {}, None),
}
ROBOTS = {
    "labyrinth, wheels": RUNS["labyrinth"]._replace(robot=True),
    "labyrinth, wheels, one anchor": RUNS["labyrinth"]._replace(robot=True, lone_anchor="105"),
    "plaza, wheels": RUNS["plaza"]._replace(robot=True),
    "tiers, one body": RUNS["tiers"]._replace(robot=True),
}


class Scores(NamedTuple):
    alone: object
    tracked: object
    smoothed: object
    warnings: list


class _Keeping(Localizer):
    """Keeps the filtered fixes while it smooths, which saves a second pass."""

    def run(self, records):
        self.filtered = list(super().run(records))
        return iter(self.filtered)


def scores(run, folder, **changes):
    settings, antennas = Settings().updated({**run.settings, **changes}), None
    records = read_log(folder / "log.csv")
    if run.lone_anchor:
        heard = (
            r for r in records if r.time_ns / NS_PER_S % 20 < 12 or r.anchor == run.lone_anchor
        )
        records = heard
    if run.robot:
        antennas = read_antennas(folder / "tags.csv")
    if run.robot and (folder / "odometry.csv").exists():
        settings = settings.updated({"fuse_odometry": True})
        wheels = read_wheels(folder / "odometry.csv")
        records = heapq.merge(wheels, records, key=lambda record: record.time_ns)
    notices, truth = [], read_truth(folder / "truth.csv")
    localizer = _Keeping(read_anchors(folder / "anchors.csv"), settings, notices.append, antennas)
    smoothed = localizer.smooth(records)

    def score(fixes, tracked):
        scorer = Scorer(truth)
        for fix in fixes:
            heading = fix.track.heading if tracked and fix.track else None
            scorer.add(fix, motion_of(fix, tracked), heading)
        return scorer.score()

    filtered, warnings = localizer.filtered, [one for one in notices if one.warning]
    return Scores(score(filtered, False), score(filtered, True), score(smoothed, True), warnings)
