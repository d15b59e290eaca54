"""Rows into cycles, and what the radio says of its anchors."""

import pytest

from cftwlas.radios.formats import FORMATS
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Anchor
from cftwlas.simulation import load_scenario
from cftwlas.simulation.radios.run import RadioSimulation

MS = 10**6


@pytest.mark.parametrize("scenario", ["warehouse", "polled", "ranges", "two_tags"])
def test_rows_are_gathered_into_the_cycles_that_were_sent(scenario):
    run = RadioSimulation(load_scenario(scenario, duration=1), "csv")
    receiver = Receiver(FORMATS["csv"], "", 0.15)
    cycles = [cycle for ns, data in run.output() for cycle in receiver.feed(data, ns)]
    cycles += receiver.finish()

    def contents(cycles):
        return sorted([(answer.tag, *answer[3:]) for answer in cycle] for cycle in cycles)

    assert contents(cycles) == contents(run.cycles())


def test_the_last_cycle_is_given_once_its_tag_is_silent():
    receiver = Receiver(FORMATS["csv"], "", 0.15)
    assert not receiver.feed(b"T,A,1.0\nT,B,2.0\n", 0) + receiver.feed(b"", 100 * MS)
    assert [len(cycle) for cycle in receiver.feed(b"", 200 * MS)] == [2]


@pytest.mark.parametrize(("requests", "stamps_ms"), [("555", [0, 0, 0]), ("567", [0, 20, 40])])
def test_answers_share_a_stamp_only_if_they_share_a_request(requests, stamps_ms):
    receiver = Receiver(FORMATS["csv"], "", 0.15)
    for turn, request_tx in enumerate(requests):
        receiver.feed(f"T,1,A{turn},{request_tx},2,3,4\n".encode(), turn * 20 * MS)
    (cycle,) = receiver.finish()
    assert [answer.time_ns for answer in cycle] == [ms * MS for ms in stamps_ms]


def test_rows_go_on_after_the_hosts_clock_is_set_back():
    receiver = Receiver(FORMATS["csv"], "", 0.15)
    for time_ms in [*range(90_000, 95_000, 100), *range(0, 1000, 100)]:
        receiver.feed(b"T,A,1.0\nT,B,2.0\nT,C,3.0\n", time_ms * MS)
    assert (receiver.cycles, receiver.dropped_rows) == (60, 0)


@pytest.mark.parametrize(("patient", "sizes"), [(False, [2, 2, 2]), (True, [2, 2, 3])])
def test_only_a_patient_receiver_keeps_the_first_answer_of_a_new_anchor(patient, sizes):
    receiver, cycles = Receiver(FORMATS["csv"], "", 0.15, patient), []
    for number, anchors in enumerate(["AB", "AB", "ABC"]):
        rows = "".join(f"T,{number},{anchor},1.5\n" for anchor in anchors)
        cycles += receiver.feed(rows.encode(), number * 100 * MS)
    assert [len(cycle) for cycle in cycles + receiver.finish()] == sizes
    assert receiver.dropped_rows == 7 - sum(sizes)


def test_a_garbled_digit_neither_moves_an_anchor_nor_adds_one():
    line = b"DIST,1,AN0,1A2B,16.00,1.00,2.50,3.41\r\n"
    receiver = Receiver(FORMATS["dwm1001"], "", 0.15)
    receiver.feed(line * 2 + line.replace(b"16.", b"6.") + line.replace(b"1A2B", b"1A28"), 0)
    assert receiver.anchors == [Anchor("1A2B", 16, 1, 2.5)]
