"""Another package's messages, as they come, give whole cycles."""

from foreign_logs import assert_ranges, cycles, shots, site

from cftwlas.files.clues import Clues
from cftwlas.files.foreign.live import Translator

IDS = ["0x11", "0x12", "0x2a", "0x2b"]


def play(translator, entries, until_ms):
    found = []
    for ms in range(until_ms):
        for shot, message in entries:
            if shot.ms == ms:
                found += translator.add("/uwb", message, shot.ns, ms * 10**6)
        found += translator.advance(ms * 10**6)
    return found


def test_single_ranges_become_cycles_and_none_is_lost_to_the_listening():
    entries = [(s, {"peer": int(s.anchor, 16), "range": s.range * 1000}) for s in shots(IDS)]
    found = play(Translator("/uwb", Clues.of(site(IDS))), entries, 1600)
    assert [len(cycle.answers) for cycle in found] == [4] * 12
    assert_ranges([one for cycle in found for one in cycle.answers], shots(IDS), "0")


def test_a_topic_that_makes_no_sense_is_said_once_and_read_when_it_does(caplog):
    good = [shot for cycle in cycles(IDS, 3, 280)[200:] for shot in cycle]
    entries = [(s, {"peer": s.anchor, "range": s.range}) for s in good]
    entries += [(good[0]._replace(ms=ms), {"range": 2.5}) for ms in range(0, 13000, 125)]
    translator = Translator("/uwb", Clues.of(site(IDS)))
    found = []
    for shot, message in sorted(entries, key=lambda entry: entry[0].ms):
        found += translator.advance(shot.ms * 10**6)
        found += translator.add("/uwb", message, shot.ns, shot.ms * 10**6)
    assert caplog.text.count("nothing tells the anchor") == 1
    assert_ranges([one for cycle in found for one in cycle.answers], good, "0")
