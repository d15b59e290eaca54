"""Tags on Wi-Fi, played by sockets on the loopback address."""

import socket
import time
from collections import Counter
from contextlib import ExitStack, closing

import pytest

from cftwlas.errors import InputError
from cftwlas.radios import health, network
from cftwlas.radios.health import Level
from cftwlas.sources import DEFAULTS, live_source

HOST = "127.0.0.1"
KINDS = {"udp": socket.SOCK_DGRAM, "tcp": socket.SOCK_STREAM}
TIMEOUT_S = 30


def free_port(scheme):
    with socket.socket(type=KINDS[scheme]) as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def links(metres):
    return b'{"links":[{"A":"1","R":"%.1f"},{"A":"2","R":"9.0"}]}' % metres


class Site(ExitStack):
    def __init__(self, scheme, **options):
        super().__init__()
        self.kind, self.port, self.cycles = KINDS[scheme], free_port(scheme), []
        self.url = f"{scheme}://{HOST}:{self.port}"
        self.listener = self.enter_context(
            closing(live_source(DEFAULTS | options | {"port": self.url}))
        )
        assert self.listener.open()

    def tag(self):
        tag = self.enter_context(socket.socket(type=self.kind))
        tag.connect((HOST, self.port))
        return tag

    def until(self, condition):
        deadline = time.monotonic() + TIMEOUT_S
        while not condition():
            assert time.monotonic() < deadline, self.listener.health()
            self.cycles += self.listener.poll()

    def send(self, tag, data):
        """Waits until it has been read."""
        total = self.listener.tally()["received_bytes"] + len(data)
        tag.send(data)
        self.until(lambda: self.listener.tally()["received_bytes"] >= total)

    def heard(self, count):
        self.until(lambda: len(self.cycles) >= count)
        return Counter((cycle[0].tag, cycle[0].range) for cycle in self.cycles)


@pytest.mark.parametrize("scheme", KINDS)
def test_senders_at_once_are_tags_of_their_own_in_formats_of_their_own(scheme):
    with Site(scheme) as site:
        first, second, third = site.tag(), site.tag(), site.tag()
        for number in range(3):
            first.send(links(1))
            second.send(links(2))
            third.send(
                b"mc 01 00000bb8" + b" 00000000" * 3 + b" 0001 %02x 00000001 t5:0\r\n" % number
            )
        heard = site.heard(9)
        assert set(heard.values()) == {3}
        assert {tag for tag, _ in heard} == {HOST, f"{HOST}-2", "5"}
        assert site.listener.health().level is Level.OK


def test_frames_cut_across_packets_are_not_mixed_between_senders():
    with Site("tcp", format="makerfabs-links") as site:
        tags = {1: site.tag(), 2: site.tag()}
        site.send(tags[1], b"GET / HTTP/1.1\r\nConnection: close\r\n\r\n")
        for part in (slice(25), slice(25, None)):
            for metres, tag in tags.items():
                site.send(tag, links(metres)[part])
        assert site.heard(2) == {(HOST, 1): 1, (f"{HOST}-2", 2): 1}


def test_a_datagram_ends_a_line_unless_its_sender_writes_line_ends():
    with Site("udp", format="dwm1001") as site:
        bare, bridge = site.tag(), site.tag()
        line = b"DIST,1,AN0,1A2B,0.00,0.00,2.50,%d.25"
        for data in (line % 1, line % 1 + b"\0"):
            bare.send(data)
        for data in (line % 2 + b"\r\n", (line % 2)[:-2], b"25\r\n"):
            bridge.send(data)
        assert site.heard(4) == {(HOST, 1.25): 2, (f"{HOST}-2", 2.25): 2}


@pytest.mark.parametrize("scheme", KINDS)
def test_a_tag_that_takes_a_new_port_for_each_report_stays_one_tag(scheme, monkeypatch):
    monkeypatch.setattr(network, "RESTART_S", 0.05)
    with Site(scheme) as site:
        for number in range(4):
            tag = site.tag()
            tag.send(links(1))
            if scheme == "tcp":
                tag.close()
            site.until(lambda: site.listener.tally()["received_bytes"] > number * len(links(1)))  # noqa: B023
        assert site.heard(4) == {(HOST, 1): 4}


def test_a_tag_that_restarts_without_closing_gets_its_name_back(monkeypatch):
    monkeypatch.setattr(network, "RESTART_S", 0.0)
    with Site("tcp", tag_id="robot") as site:
        for metres in (1, 2):
            site.send(site.tag(), links(metres) * 2)
        assert site.heard(4) == {("robot", 1): 2, ("robot", 2): 2}


def test_tag_id_names_one_sender_only_and_the_others_are_pointed_out():
    with Site("tcp", tag_id="robot") as site:
        for metres in (1, 2):
            site.send(site.tag(), links(metres) * 2)
        assert site.heard(4) == {("robot", 1): 2, ("robot-2", 2): 2}
        assert "several tags send" in site.listener.health().text


@pytest.mark.parametrize("scheme", KINDS)
def test_a_crowd_that_sends_no_frame_is_bounded_and_does_not_oust_a_tag(scheme, monkeypatch):
    monkeypatch.setattr(network, "MOST_SENDERS", 4)
    with Site(scheme) as site:
        tag = site.tag()
        for _ in range(2):
            tag.send(links(1))
        site.heard(2)
        for number in range(10):
            stranger = site.tag()
            stranger.send(b"\xff" * 99)
            stranger.send(b"{" * 99)
            site.until(lambda: site.listener.connections == number + 2)  # noqa: B023
        assert len(site.listener._senders) == 4
        tag.send(links(1))
        assert site.heard(3) == {(HOST, 1): 3}


def test_a_silent_connection_is_closed(monkeypatch):
    monkeypatch.setattr(network, "FORGET_AFTER_S", 0.0)
    with Site("tcp") as site:
        tag = site.tag()
        site.until(lambda: site.listener.connections)
        tag.settimeout(TIMEOUT_S)
        assert tag.recv(1) == b""


def test_silence_and_unknown_text_are_explained(monkeypatch):
    for module in (network, health):
        monkeypatch.setattr(module, "PATIENCE_S", 0.2)
    monkeypatch.setattr(health, "FRAME_UNDER_WAY_S", 0.0)
    with Site("udp") as site:
        site.until(lambda: "nobody sends" in site.listener.health().text)
        tag = site.tag()
        site.until(
            lambda: tag.send(b"d is 3") and "such as 'd is 3'" in site.listener.health().text
        )


@pytest.mark.parametrize("scheme", KINDS)
def test_it_listens_only_on_the_address_given_and_says_when_that_is_taken(scheme):
    with Site(scheme) as site, closing(live_source(DEFAULTS | {"port": site.url})) as second:
        assert site.listener._socket.getsockname() == (HOST, site.port)
        assert not second.open()
        assert "in use" in second.health().text


@pytest.mark.parametrize(
    "port",
    ["udp://:5000", f"udp://{HOST}", f"tcp://{HOST}:99999", f"http://{HOST}:80", "tcp://[:1"],
)
def test_an_address_that_is_not_whole_is_refused(port):
    with pytest.raises(InputError, match="write udp://ADDRESS:PORT"):
        live_source(DEFAULTS | {"port": port})
