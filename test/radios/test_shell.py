"""Starting a DWM1001's stream from each state that it may be in, in simulated time."""

import pytest

from cftwlas.radios.starters import Script, Starter
from cftwlas.simulation.radios.firmware import Dwm1001Shell

STEP_S = 0.02


def converse(shell, seconds, line_every_s, event=lambda now_s: None, asleep_s=0):
    """The times of the lines that came, and all that was typed."""
    starter, lines, typed, reply = Starter("dwm1001", Script(), 0.0), [], b"", b""
    for step in range(1, round(seconds / STEP_S)):
        now_s = step * STEP_S
        in_reach = event(now_s) is not False
        line = shell.streaming and in_reach and step % round(line_every_s / STEP_S) == 0
        lines += [now_s] * line
        keys = starter.step(reply + b"DIST,0\r\n" * line, now_s)
        typed, reply = typed + keys, shell.answer(keys) if now_s > asleep_s else b""
    return lines, typed


def shell_after(keys):
    shell = Dwm1001Shell()
    shell.answer(keys)
    return shell


def test_a_module_that_was_just_plugged_in_streams_within_two_seconds():
    lines, typed = converse(Dwm1001Shell(), 30, 0.1)
    assert lines[0] < 2
    assert typed == b"\r\rlec\r"


def test_nothing_is_sent_to_a_module_that_streams():
    assert converse(shell_after(b"\r\rlec\r"), 30, 1.0)[1] == b""


def test_a_tag_at_rest_is_not_switched_off():
    lines, typed = converse(shell_after(b"\r\rlec\r"), 45, 10)
    assert lines == pytest.approx([10, 20, 30, 40])
    assert b"lec" not in typed


@pytest.mark.parametrize("keys", [b"\r\r", b"\r\rlec\rlec\r"])
def test_a_shell_that_was_left_open_is_started_once_no_slow_line_can_come(keys):
    lines, typed = converse(shell_after(keys), 30, 0.1)
    assert 10 < lines[0] < 12
    assert typed.count(b"lec") == 1


def test_a_tag_that_was_out_of_reach_streams_as_soon_as_it_is_back():
    lines, _ = converse(Dwm1001Shell(), 60, 0.1, event=lambda now_s: not 5 < now_s < 45)
    assert min(time for time in lines if time > 6) < 45.2


def test_a_module_that_restarts_on_an_open_port_is_started_again():
    shell = Dwm1001Shell()

    def restart(now_s):
        if now_s == 5:
            shell.is_open = shell.streaming = False

    lines, _ = converse(shell, 30, 0.1, event=restart)
    assert 15 < min(time for time in lines if time > 5) < 17


def test_a_module_that_slept_through_the_first_try_is_asked_again():
    lines, typed = converse(Dwm1001Shell(), 9, 0.1, asleep_s=2)
    assert lines[0] < 5
    assert typed == b"\r\r\r\rlec\r"
