"""Each mode on recorded runs, with no setting but `anchor_clocks`."""

import pytest

from cftwlas.files.anchors import read_anchors
from cftwlas.files.fixes import motion_of
from cftwlas.files.merging import merged
from cftwlas.files.truth import read_truth
from cftwlas.localizer import Localizer
from cftwlas.records import Reception
from cftwlas.settings import Settings
from cftwlas.site.scoring import Scorer
from cftwlas.sources import read_log

UCLA_CYCLES = 593
HALVES = {
    "two_way": lambda one: one,
    "uplink": lambda e: Reception(e.time_ns, e.tag, e.anchor, e.cycle, None, e.request_rx),
    "downlink": lambda e: Reception(e.time_ns, e.anchor, e.tag, e.cycle, *e[6:8]),
}
# For each cycle alone and for the track: the least share with a position, and the most 2D RMSE.
TARGETS = {
    "two_way": ((0.75, 0.17), (0.98, 0.145)),
    "uplink": ((0.65, 0.22), (0.92, 0.19)),
    "downlink": ((0.65, 0.22), (0.94, 0.20)),
}


def scores(folder, records, **settings):
    localizer = Localizer(read_anchors(folder / "anchors.csv"), Settings(**settings))
    truth = read_truth(folder / "truth.csv")
    alone, tracked = Scorer(truth), Scorer(truth)
    for fix in localizer.run(records):
        alone.add(fix, motion_of(fix, False))
        tracked.add(fix, motion_of(fix, True))
    return alone.score(), tracked.score()


@pytest.mark.parametrize("mode", TARGETS)
def test_free_running_anchors_serve_each_mode(recording, mode):
    folder = recording("ucla")
    logs = map(HALVES[mode], read_log(folder / "log.csv")), read_log(folder / "survey.csv")
    found = scores(folder, merged(logs), anchor_clocks="network")
    for score, (share, rmse) in zip(found, TARGETS[mode]):
        assert score.positions >= share * UCLA_CYCLES
        assert score.rmse_2d <= rmse
        assert score.held >= 0.88


def test_a_loco_decks_differences_are_tracked(recording):
    folder = recording("crazyflie_tdoa")
    _, tracked = scores(folder, read_log(folder / "log.csv"))
    assert tracked.availability > 0.98
    assert tracked.rmse_2d <= 0.26
