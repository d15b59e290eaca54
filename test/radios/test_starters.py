"""What is typed to radios that wait to be asked, in simulated time."""

import pytest

from cftwlas.radios.starters import Script, Starter
from cftwlas.simulation.radios.firmware import Firmware, firmware_of

STEP_S = 0.02
ADDRESSES = ("FIX00001", "FIX00002", "FIX00003")


def converse(format_name, firmware, seconds, script=None, frames=(b"frame",)):
    """What was typed, and the frames that came."""
    starter = Starter(format_name, script or Script(), 0.0)
    typed, came, reply = b"", [], b""
    for step in range(1, round(seconds / STEP_S)):
        if firmware.streaming and step % 5 == 0:
            reply += b"".join(map(firmware.passed, frames))
        new = [frame for frame in frames if frame in reply]
        keys = starter.step(reply, step * STEP_S)
        typed, came, reply = typed + keys, came + new, firmware.answer(keys)
    return typed, came


@pytest.mark.parametrize("name", ["auto", "bu01", "ryuw122", "dwm1001-les"])
@pytest.mark.parametrize("commands", [(), ("stop",)])
@pytest.mark.parametrize("every_s", [0.1, 1, 10])
@pytest.mark.parametrize("line", [b"$GPGGA,,,,,,0,00\r\n", b"OK\r\n", b"POS,1.00,2.00", b"\0" * 9])
def test_nothing_is_typed_to_a_port_that_talks(name, commands, every_s, line):
    starter = Starter(name, Script(commands, ADDRESSES), 0.0)
    for step in range(1, 400):
        assert not starter.step(line * ((step - 9) % round(10 * every_s) == 0), step / 10)


@pytest.mark.parametrize(
    ("answer", "question"), [(b"\r\nOK\r\n", b"AT+version?"), (b"+OK\r\n", b"AT+VER?")]
)
def test_a_modem_that_takes_at_commands_is_asked_its_name_once_and_no_more(answer, question):
    modem = Firmware()
    modem.answer = lambda keys: answer * (b"AT" in keys)
    typed, _ = converse("auto", modem, 90, Script(anchors=ADDRESSES), frames=())
    assert typed == b"\r\r\r\nAT\r\n" + question + b"\r\n"


def test_a_radio_that_greets_when_it_is_switched_on_is_started_after_that():
    starter = Starter("bu01", Script(), 0.0)
    typed = [starter.step(b"hello dwm1000!\r\n" * (step == 1), step / 10) for step in range(130)]
    assert b"".join(typed[100:]) == b"".join(typed) != b""


def test_a_silent_radio_of_unknown_kind_gets_no_key_that_could_set_it_up():
    assert set(converse("auto", Firmware(), 30, frames=())[0]) == set(b"AT\r\n")


@pytest.mark.parametrize(
    ("name", "radio", "expected"),
    [
        ("auto", "dwm1001", b"\r\rlec\r"),
        ("dwm1001-les", "dwm1001-les", b"\r\rles\r"),
        ("bu01", "bu01", b"AT+anchor_tag=0\r\nAT+RST\r\nAT+interval=5\r\nAT+switchdis=1\r\n"),
        ("auto", "bu01", b"\r\r\r\nAT\r\nAT+version?\r\nAT+interval=5\r\nAT+switchdis=1\r\n"),
    ],
)
def test_a_radio_is_started_once(name, radio, expected):
    typed, came = converse(name, firmware_of(radio), 30)
    assert typed == expected
    assert len(came) > 250


@pytest.mark.parametrize("name", ["auto", "ryuw122"])
def test_a_ryuw122_polls_each_anchor_in_turn_and_passes_over_a_dead_one(name):
    frames = [f"+ANCHOR_RCV={address},3,ACK,100 cm\r\n".encode() for address in ADDRESSES[::2]]
    _, came = converse(name, firmware_of("ryuw122"), 10, Script(anchors=ADDRESSES), frames)
    assert came[:30] == frames * 15


def test_anchors_out_of_reach_take_little_of_a_ryuw122s_time_and_are_all_tried_again():
    addresses = [f"FIX000{number:02}" for number in range(12)]
    frames = [f"+ANCHOR_RCV={address},3,ACK,100 cm\r\n".encode() for address in addresses[:4]]
    typed, came = converse("ryuw122", firmware_of("ryuw122"), 30, Script((), addresses), frames)
    assert came.count(frames[0]) > 100  # against 13, were each round to wait for all
    assert all(typed.count(address.encode()) > 2 for address in addresses)


def test_the_users_commands_are_typed_again_while_the_radio_is_silent():
    typed, _ = converse("auto", Firmware(), 20, Script(("stop", "initf 4")), frames=())
    assert typed == b"stop\r\ninitf 4\r\n" * 2
