"""Answers are gathered into the cycles that they were sent in, however the radio numbers them."""

import pytest

from cftwlas.frontend.cycles import Gatherer
from cftwlas.frontend.gathering import gather
from cftwlas.records import Range
from cftwlas.simulation import simulate

MS = 1_000_000


def sent_and_gathered(scenario, faults=(), **radio):
    run = simulate(scenario, duration=6, faults=faults, radio={"rate": 10, **radio})
    gathered = gather(run.answers(), run.settings.cycle_timeout)
    return [set(cycle) for cycle in run.cycles()], [set(cycle.answers) for cycle in gathered]


@pytest.mark.parametrize("scenario", ["warehouse", "polled", "ranges"])
@pytest.mark.parametrize(
    "radio",
    [
        {"cycle_number": "cycles", "cycle_bits": 32},
        {"cycle_number": "cycles", "cycle_bits": 3},
        {"cycle_number": "polls"},
        {"cycle_number": "constant"},
        {"cycle_number": "none"},
        {"cycle_number": "none", "stamp": "arrival"},
    ],
    ids=str,
)
@pytest.mark.parametrize("lost", [0, 0.15])
def test_cycles_are_found_whatever_their_numbers(scenario, radio, lost):
    faults = [{"kind": "lost", "probability": lost, "start": 1}] if lost else []
    sent, gathered = sent_and_gathered(scenario, faults, **radio)
    assert gathered == sent


def feed(gatherer, number, anchors):
    """The sizes of the cycles that each answer closes."""
    answers = (Range(100 * MS * number + k, "1", number, a, 5.0) for k, a in enumerate(anchors))
    return [[len(cycle.answers) for cycle in gatherer.add(answer)] for answer in answers]


def test_a_cycle_closes_with_the_last_anchor_that_was_heard_lately():
    gatherer = Gatherer(0.15)
    for number in range(3):
        feed(gatherer, number, "ABC")
    assert feed(gatherer, 3, "CAB") == [[], [], [3]]
    assert feed(gatherer, 4, "AB") == [[], []]
    assert feed(gatherer, 5, "ABC") == [[], [], [2, 3]]
    for number in range(6, 14):
        feed(gatherer, number, "AB")
    assert feed(gatherer, 14, "AB") == [[], [2]]


def test_an_anchor_that_answers_late_is_waited_for_from_then_on():
    gatherer = Gatherer(0.15)
    for number in range(3):
        feed(gatherer, number, "AB")
    assert feed(gatherer, 3, "ABC") == [[], [2], []]
    assert feed(gatherer, 4, "ABC") == [[], [], [3]]
