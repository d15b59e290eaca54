"""A connection to pseudo-terminals that the tests make, plug in and pull out."""

import errno
import time
from contextlib import closing
from dataclasses import replace
from itertools import count

import pytest

pytest.importorskip("serial")

from cftwlas.radios import health as module
from cftwlas.radios.connection import Connection
from cftwlas.radios.diagnosis import explain_port
from cftwlas.radios.formats import FORMATS
from cftwlas.radios.health import Health, Herald, Level
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.starters import FIRST_LISTEN_S, Script
from cftwlas.simulation import load_scenario
from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio
from cftwlas.simulation.radios.run import RadioSimulation
from cftwlas.sources import CHOICES

TIMEOUT_S = 30


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE_S", 0.2)
    monkeypatch.setattr(module, "FRAME_UNDER_WAY_S", 0.1)


def output(name):
    return [data for _, data in RadioSimulation(load_scenario("polled", duration=2), name).output()]


def connect(port, name, baud=0, tag_id="", **more):
    return closing(Connection(str(port), baud, Receiver(CHOICES[name], tag_id, 0.15), **more))


def until(condition, connection, radio=None, frames=(b"",)):
    """Lets the radio send `frames`, round and round, and gives the cycles read meanwhile."""
    cycles, deadline, sent = [], time.monotonic() + TIMEOUT_S, 0
    while not condition(cycles):
        assert time.monotonic() < deadline, connection.health()
        if radio is not None:
            radio.serve()
            radio.send(frames[sent % len(frames)])
            sent += 1
        cycles += connection.poll()
    return cycles


def says(connection, words):
    return lambda _: words in connection.health().text


@pytest.mark.parametrize("name", ["csv", "dwm1001-les", "dwm3001", "linktrack-tag0"])
def test_it_waits_for_an_absent_port_and_finds_it_again_after_unplugging(tmp_path, name):
    radio, frames = PseudoRadio(tmp_path / "port", FORMATS[name]), output(name)
    with connect(radio.link, name) as connection:
        for times in (1, 2):
            connection.poll()
            assert connection.health().level is Level.ERROR
            assert "plug the radio in" in connection.health().text
            with radio:
                until(bool, connection, radio, frames)
                assert connection.health().level is Level.OK
                assert connection.connections == times


@pytest.mark.parametrize(
    ("name", "baud", "asked"),
    [("linktrack-node2", 921600, "auto"), ("mauwb", 250000, "mauwb"), ("bu03-uart", 9600, "auto")],
)
def test_the_baud_rate_is_found_and_said(tmp_path, name, baud, asked):
    frames = output(name)
    with (
        PseudoRadio(tmp_path / "port", replace(FORMATS[name], baud=baud)) as radio,
        connect(radio.link, asked) as connection,
    ):
        until(bool, connection, radio, [b"".join(frames)])
        assert f"receiving {name} at {baud} baud" in connection.health().text


def test_auto_looks_afresh_when_another_radio_is_plugged_in_and_polls_one_that_needs_it(tmp_path):
    script = Script(anchors=tuple(f"FIX0000{number}" for number in range(1, 9)))
    with connect(tmp_path / "port", "auto", script=script) as connection:
        for name in ("trek1000", "ryuw122"):
            with PseudoRadio(tmp_path / "port", FORMATS[name]) as radio:
                cycles = until(lambda cycles: len(cycles) > 1, connection, radio, output(name))
                assert connection.receiver.format.name == name
            until(lambda _: not connection.is_open, connection)
    assert tuple(answer.anchor for answer in cycles[0]) == script.anchors


def test_a_gnss_receiver_on_the_port_is_quoted_and_never_typed_to(tmp_path, impatient):
    with (
        PseudoRadio(tmp_path / "port", FORMATS["csv"]) as radio,
        connect(radio.link, "auto") as connection,
    ):
        radio.firmware.answer = lambda keys: pytest.fail(f"it typed {keys}")
        end_s = time.monotonic() + 1.5 * FIRST_LISTEN_S
        until(lambda _: time.monotonic() > end_s, connection, radio, [b"$GPTXT,01,01,02,OK*3B\r\n"])
        assert "text such as '$GPTXT" in connection.health().text


def test_a_radio_that_must_give_its_name_is_started_without_a_warning(tmp_path):
    def started(cycles):
        assert connection.health().level is Level.OK
        return cycles

    with (
        PseudoRadio(tmp_path / "port", FORMATS["bu01"]) as radio,
        connect(radio.link, "auto") as connection,
    ):
        connection.open()
        until(started, connection, radio, output("bu01"))


def test_it_follows_a_name_that_now_belongs_to_another_device(tmp_path):
    form = FORMATS["mauwb"]
    with PseudoRadio(tmp_path / "port", form) as old, connect(old.link, "mauwb") as connection:
        connection.poll()
        with PseudoRadio(old.link, form) as new:
            until(bool, connection, new, output("mauwb"))
        assert connection.connections == 2


def test_half_a_frame_before_unplugging_is_not_joined_to_half_a_frame_after(tmp_path):
    radio, frames = PseudoRadio(tmp_path / "port", FORMATS["mauwb"]), output("mauwb")
    with connect(radio.link, "mauwb") as connection:
        with radio:
            connection.open()
            radio.send(frames[0][:50])
            until(lambda _: connection.receiver.counts.received_bytes == 50, connection)
        until(lambda _: not connection.is_open, connection)
        with radio:
            connection.open()
            radio.send(frames[1][50:] + frames[2])
            assert [cycle[0].cycle for cycle in until(bool, connection)] == [2]


def test_a_cycle_is_stamped_when_its_first_byte_came(tmp_path):
    frame, now_ns = output("dwm3001")[0], [10**9]
    with (
        PseudoRadio(tmp_path / "port", FORMATS["dwm3001"]) as radio,
        connect(radio.link, "dwm3001", clock_ns=lambda: now_ns[0]) as connection,
    ):
        connection.open()
        radio.send(frame[:1])
        until(lambda _: connection.receiver.counts.received_bytes, connection)
        now_ns[0] += 10**8
        radio.send(frame[1:])
        assert {answer.time_ns for answer in until(bool, connection)[0]} == {10**9}


@pytest.mark.parametrize(
    ("spoken", "expected", "baud", "advice"),
    [
        ("linktrack", "linktrack", 115200, "set baud to the radio's rate (try 921600"),
        ("mauwb", "mauwb", 9600, "set baud to the radio's rate (try 115200"),
        ("mauwb", "dwm3001", 0, "set format to mauwb"),
        ("linktrack", "csv", 921600, "set format to linktrack"),
    ],
)
def test_a_wrong_baud_or_format_is_named(tmp_path, impatient, spoken, expected, baud, advice):
    with (
        PseudoRadio(tmp_path / "port", FORMATS[spoken]) as radio,
        connect(radio.link, expected, baud) as connection,
    ):
        assert not until(says(connection, advice), connection, radio, output(spoken))


@pytest.mark.parametrize(
    ("frames", "tag_id", "advice"),
    [
        ([b""], "", "AT+SETRPT=1"),
        ([b"AT+RANGE=tid:0,mask:00,seq:1,range:(0),ancid:(-1)\r\n"], "", "no anchor answers"),
        ([b"Distance : 2.5\r\n"], "", "text such as 'Distance : 2.5'"),
        (output("mauwb"), "robot", "calls its tag '0', not 'robot'"),
        ([*output("mauwb")[:3], b"AT+RANGE=tid\r\n"], "", "frames were damaged"),
    ],
)
def test_a_radio_that_gives_too_little_is_explained(tmp_path, impatient, frames, tag_id, advice):
    with (
        PseudoRadio(tmp_path / "port", FORMATS["mauwb"]) as radio,
        connect(radio.link, "mauwb", tag_id=tag_id) as connection,
    ):
        until(says(connection, advice), connection, radio, frames)
        assert connection.health().level is not Level.OK


def test_polls_slower_than_the_cycle_timeout_are_named(tmp_path):
    seconds = count()
    with (
        PseudoRadio(tmp_path / "port", FORMATS["csv"]) as radio,
        connect(radio.link, "csv", clock_ns=lambda: next(seconds) * 10**9) as connection,
    ):
        rows = [b"T,A,1.0\n", b"T,B,2.0\n", b"T,C,3.0\n"]
        assert until(says(connection, "set cycle_timeout above"), connection, radio, rows)


def test_a_port_that_another_reader_has_is_named_as_in_use(tmp_path):
    with (
        PseudoRadio(tmp_path / "port", FORMATS["csv"]) as radio,
        connect(radio.link, "csv") as first,
        connect(radio.link, "csv") as second,
    ):
        assert first.open()
        assert not second.open()
        assert "in use" in second.health().text


def test_a_file_is_not_taken_for_a_port(tmp_path):
    (tmp_path / "capture").write_bytes(b"")
    with connect(tmp_path / "capture", "csv") as connection:
        assert not connection.open()
        assert "not a serial port" in connection.health().text


def test_a_port_without_permission_gets_the_command_that_grants_it(tmp_path):
    # The error is made here, since root, who runs many a test suite, is never refused.
    with PseudoRadio(tmp_path / "port", FORMATS["csv"]) as radio:
        text = explain_port(str(radio.link), 115200, OSError(errno.EACCES, "Permission denied"))
    assert "sudo usermod -aG" in text


def test_a_fault_that_comes_and_goes_is_said_once_a_minute_with_its_end():
    herald, good, bad = Herald(), Health(Level.OK, "good", ""), Health(Level.WARN, "bad", "")
    said = [s for s in range(100) if herald.is_news(bad if s % 2 else good, s)]
    assert said == [0, 1, 2, 61, 62]
