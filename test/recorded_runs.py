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
    # The 2D RMSE of the track: by release 0cd2076, and by a plain Kalman filter on the ranges.
    released: float
    plain: float | None = None
    robot: bool = False  # whether its tags are one body, driven by its wheels if it has any
    lone_anchor: str = ""  # the only one that is heard for 8 s in every 20


HANYANG = {"height": 1.0, "time_offset": -0.17}  # its ranges are stamped that much late
RUNS = {
    "ucla": Run("ucla", {}, 0.127, 0.134),
    "lias": Run("lias", {"height": 0.97}, 0.077, 0.086),
    "hanyang_los": Run("hanyang_los", HANYANG, 0.343, 0.358),
    "hanyang_nlos": Run("hanyang_nlos", HANYANG, 0.557, 0.711),
    "inrol": Run("inrol", {}, 0.122),
    "isas": Run("isas", {}, 0.092),
    "tiers": Run("tiers", {"height": 1.03}, 0.135),
    "labyrinth": Run("labyrinth", {}, 0.111),
    "plaza": Run("plaza", {}, 0.781),
    "crazyflie_tdoa": Run("crazyflie_tdoa", {}, 0.237),
    "util_twr_floor": Run("util_twr_floor", {}, 0.059, 0.182),
    "util_tdoa3": Run("util_tdoa3", {}, 0.340, 0.185),
    "inha_6": Run("inha_6", {}, 0.233, 0.209),
    "esp32_wall": Run("esp32_wall", {"height": 0.015}, 0.354, 0.405),
    "intel_3": Run("intel_3", {"height": 1.4}, 6.39),
}
ROBOTS = {
    "labyrinth, wheels": Run("labyrinth", {}, 0.065, robot=True),
    "labyrinth, wheels, one anchor": Run("labyrinth", {}, 0.080, robot=True, lone_anchor="105"),
    "plaza, wheels": Run("plaza", {}, 0.395, robot=True),
    "tiers, one body": Run("tiers", {"height": 1.03}, 0.125, robot=True),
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
