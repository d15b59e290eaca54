"""Counters that wrap, stamps from the future, and the limits on tags and on warnings."""

import pytest

from cftwlas.localizer import Localizer
from cftwlas.monitor.notices import Notices
from cftwlas.records import MAX_TAGS, NS_PER_S, Anchor, Range
from cftwlas.settings import Settings
from cftwlas.simulation import simulate

PARKED = [{"waypoints": [[5, 5, 1]]}]


@pytest.mark.parametrize("bits", [3, 4])
def test_a_resting_tags_repeated_ranges_are_no_duplicates_under_a_narrow_counter(bits):
    radio = {"cycle_bits": bits, "sigma": 0, "slow_sigma": 0}
    run = simulate("ranges", duration=4, tags=PARKED, radio=radio)
    localizer = Localizer(run.anchors, Settings())
    assert [len(fix.used) for fix in localizer.run(run.answers())] == [8] * 40
    assert localizer.counts.duplicate == 0


@pytest.mark.parametrize("numbers", ["cycles", "none"])
@pytest.mark.parametrize("struck", [[0], [3], range(8)], ids=str)
def test_a_stamp_from_the_future_costs_no_later_cycle(numbers, struck):
    run = simulate("ranges", duration=3, radio={"cycle_number": numbers})
    cycles = list(run.cycles())
    for row in struck:
        cycles[15][row] = cycles[15][row]._replace(time_ns=cycles[15][row].time_ns + 900_000_000)
    fixes = Localizer(run.anchors, run.settings).run(one for cycle in cycles for one in cycle)
    after = [fix for fix in fixes if 1.6 < fix.time < 2.4]
    assert [len(fix.track.used) for fix in after] == [8] * 8


def test_the_followed_tag_is_served_past_the_limit_of_tags():
    localizer = Localizer([Anchor("A", 0, 0), Anchor("B", 5, 0)], Settings(tag_id="ours"))
    for name in [*map(str, range(MAX_TAGS + 1)), "ours"]:
        localizer.add(Range(1, name, 0, "A", 5.0), 1)
    assert localizer.counts.over_limit == 1
    assert "ours" in {one.tag for one in localizer.tag_health(1)}


def test_a_flood_of_warnings_is_cut_short_and_a_later_one_is_said_again():
    said = []
    notices = Notices(said.append)
    for subject in range(100):
        notices.warn("kind", "text", str(subject))
    assert len(said) == 32
    notices.now_ns += 61 * NS_PER_S
    notices.warn("kind", "news", "another")
    assert said[-1].text == "news"
