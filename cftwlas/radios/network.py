"""Tags on Wi-Fi: we only listen, on one address, and each sender is a radio of its own."""

import ipaddress
import re
import selectors
import socket
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from cftwlas.radios.address import Address, bound_socket, explain_address, parse_address
from cftwlas.radios.health import PATIENCE_S, Health, Level, Watch, other_tag
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Answer

MOST_SENDERS = 64
FORGET_AFTER_S = 60.0  # a tag that loses power never closes its connection
READ_TIMEOUT_S = 0.02
REOPEN_INTERVAL_S = 1.0
STREAM_READ_BYTES = 4096
LARGEST_DATAGRAM = 65535
# A tag that has been silent for this long, and is back on another port, has restarted.
RESTART_S = 2.5
MOST_STRANGERS = 256  # UDP ports that have sent once

_UNNAMED = "(sender)"  # the tag of a frame that names none, until its sender has a name
_ANY_PORT = 0
_TEXT = re.compile(rb"[ -~\t\r\n]+\0*")

Cycles = list[list[Answer]]


class _Datagram(NamedTuple):
    data: bytes
    time_ns: int
    came_s: float


@dataclass
class _Sender:
    watch: Watch
    connection: socket.socket | None
    name: str = ""
    ends_its_lines: bool = False


class Listener:
    """Call `poll` in a loop. No fault of the network raises: `health` tells of it."""

    baud = None

    def __init__(
        self,
        port: str,
        tag_id: str,
        new_receiver: Callable[[str], Receiver],
        clock_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self.port = port
        self._kind, self._address = parse_address(port)
        self.receiver = new_receiver(tag_id)  # then that of the sender who last gave a cycle
        self.connections = 0
        self._tag_id, self._new_receiver, self._clock_ns = tag_id, new_receiver, clock_ns
        self._selector = selectors.PollSelector()
        self._socket: socket.socket | None = None
        self._failure = OSError("not tried yet")
        self._reopen_at_s = self._opened_s = self._tidied_s = 0.0
        self._senders: dict[Address, _Sender] = {}
        self._strangers: dict[Address, _Datagram | None] = {}  # None once it has been read
        self._departed = self.receiver.tally()
        self._last_health: tuple[Health, float] | None = None  # of the last to depart
        self._own_host = "" if tag_id and not _is_ip(tag_id) else None  # whose tag is `tag_id`
        self._last_tag, self._heard_tag_id = "", False

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def open(self) -> bool:
        """Tries once to take the address."""
        try:
            self._socket = bound_socket(self._kind, self._address)
        except OSError as error:
            self._failure, self._reopen_at_s = error, time.monotonic() + REOPEN_INTERVAL_S
            return False
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._opened_s = time.monotonic()
        return True

    def poll(self) -> Cycles:
        """Waits a moment for bytes, and gives the cycles that they complete."""
        if not self.is_open and (time.monotonic() < self._reopen_at_s or not self.open()):
            time.sleep(READ_TIMEOUT_S)
            return []
        cycles: Cycles = []
        for key, _ in self._selector.select(READ_TIMEOUT_S):
            if key.data in self._senders:
                cycles += self._read_stream(key.data)
            elif key.data is None:
                with suppress(OSError):  # the sender has gone again
                    cycles += (
                        self._accept() if self._kind == socket.SOCK_STREAM else self._receive()
                    )
        return cycles + self._tidy()

    def close(self) -> Cycles:
        """Frees the address, and gives the cycles that were open."""
        cycles = self._read_strangers(time.monotonic())
        for address in list(self._senders):
            cycles += self._dismiss(address)
        if self._socket is not None:
            self._selector.unregister(self._socket)
            self._socket.close()
        self._socket = None
        return cycles

    def tally(self) -> Counter[str]:
        total = self._departed.copy()
        for receiver in [sender.watch.receiver for sender in self._senders.values()]:
            total.update(receiver.tally())
        return total

    def health(self) -> Health:
        """That of the senders who are understood, if any is; else what is wrong with the others."""
        if not self.is_open:
            text = explain_address(self.port, self._failure)
            return Health(Level.ERROR, text, text)
        now_s = time.monotonic()
        lately = [s for s in self._senders.values() if now_s - s.watch.byte_s <= PATIENCE_S]
        heard = [sender for sender in lately if sender.watch.frames] or lately
        healths = [sender.watch.health(now_s, None) for sender in heard]
        if self._last_health and now_s - self._last_health[1] <= PATIENCE_S and not heard:
            healths.append(self._last_health[0])
        if healths:
            health = max(healths, key=lambda one: (one.level, one.state != "open"))
        elif now_s - self._opened_s > PATIENCE_S:
            advice = "check the address and port in the tag's firmware, and any firewall"
            health = Health(Level.WARN, "silent", f"nobody sends: {advice}")
        else:
            health = Health(Level.OK, "open", "listening")
        if health.level is Level.OK and self._tag_id and self._last_tag and not self._heard_tag_id:
            health = other_tag(self._last_tag, self._tag_id)
        elif health.level is Level.OK and len(heard) > 1 and self._own_host:
            cause = f"several tags send, and '{self._tag_id}' is the first, at {self._own_host}"
            health = Health(Level.WARN, "several", f"{cause}: set tag_id to your tag's IP address")
        return health._replace(text=f"{self.port}: {health.text}")

    def _accept(self) -> Cycles:
        assert self._socket
        connection, peer = self._socket.accept()
        connection.setblocking(False)
        return self._welcome(Address(*peer[:2]), connection)

    def _read_stream(self, address: Address) -> Cycles:
        connection = self._senders[address].connection
        assert connection
        try:
            data = connection.recv(STREAM_READ_BYTES)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        return self._feed(address, data, self._clock_ns()) if data else self._dismiss(address)

    def _receive(self) -> Cycles:
        """A port is a sender once it sends again. Some firmware takes a new one each time."""
        assert self._socket
        data, peer = self._socket.recvfrom(LARGEST_DATAGRAM)
        address, datagram = Address(*peer[:2]), _Datagram(data, self._clock_ns(), time.monotonic())
        host, is_new = address._replace(port=_ANY_PORT), address not in self._strangers
        first = self._strangers.pop(address, None)
        if first or address in self._senders:
            return (self._read(address, first) if first else []) + self._read(address, datagram)
        roams = is_new and host in self._senders
        self._strangers[address] = None if roams else datagram
        if len(self._strangers) > MOST_STRANGERS:
            del self._strangers[next(iter(self._strangers))]
        return self._read(host, datagram) if roams else []

    def _read_strangers(self, until_s: float) -> Cycles:
        """Once a port has not sent again, all that waits from its host is taken as one sender's."""
        waiting = {address: one for address, one in self._strangers.items() if one}
        due = {address.host for address, one in waiting.items() if one.came_s <= until_s}
        # Where the host is a sender already, this was a port that came round again. It is late.
        late = {address.host for address in self._senders if address.port == _ANY_PORT}
        cycles: Cycles = []
        for address, datagram in waiting.items():
            if address.host in due:
                self._strangers[address] = None
                if address.host not in late:
                    cycles += self._read(address._replace(port=_ANY_PORT), datagram)
        return cycles

    def _tidy(self) -> Cycles:
        """What comes of silence. It visits every sender, so not after every packet."""
        now_s = time.monotonic()
        if now_s - self._tidied_s < READ_TIMEOUT_S:
            return []
        self._tidied_s, cycles = now_s, self._read_strangers(now_s - RESTART_S)
        for address, sender in list(self._senders.items()):
            cycles += self._feed(address, b"", self._clock_ns())
            if now_s - sender.watch.byte_s > FORGET_AFTER_S:
                self._dismiss(address)  # whatever it still held is too old to give
        return cycles

    def _read(self, address: Address, datagram: _Datagram) -> Cycles:
        cycles = [] if address in self._senders else self._welcome(address, None)
        sender, data = self._senders[address], datagram.data
        if _TEXT.fullmatch(data):
            # A datagram ends a line, unless its sender is known to write the line ends itself.
            data = data.rstrip(b"\0")
            sender.ends_its_lines |= data.endswith((b"\r", b"\n"))
            data += b"" if sender.ends_its_lines else b"\n"
        else:
            sender.ends_its_lines = True
        return cycles + self._feed(address, data, datagram.time_ns)

    def _welcome(self, address: Address, connection: socket.socket | None) -> Cycles:
        def worth(known: Address) -> tuple[bool, float]:
            watch = self._senders[known].watch
            return bool(watch.frames), watch.byte_s

        cycles = self._dismiss(address) if address in self._senders else []
        if len(self._senders) >= MOST_SENDERS:
            cycles += self._dismiss(min(self._senders, key=worth))
        watch = Watch(self._new_receiver(_UNNAMED), time.monotonic())
        self._senders[address] = _Sender(watch, connection)
        self.connections += 1
        if connection:
            self._selector.register(connection, selectors.EVENT_READ, address)
        return cycles

    def _dismiss(self, address: Address) -> Cycles:
        sender = self._senders[address]
        cycles = self._named(address, sender.watch.receiver.finish())
        del self._senders[address]
        if sender.connection:
            self._selector.unregister(sender.connection)
            sender.connection.close()
        self._departed.update(sender.watch.receiver.tally())
        if sender.watch.receiver.cycles:
            text = f"receiving {sender.watch.receiver.format.name}"
            self._last_health = Health(Level.OK, text, text), sender.watch.byte_s
        return cycles

    def _feed(self, address: Address, data: bytes, time_ns: int) -> Cycles:
        watch = self._senders[address].watch
        if data and not self.receiver.cycles:
            self.receiver = watch.receiver
        return self._named(address, watch.feed(data, time_ns, time.monotonic()))

    def _named(self, address: Address, cycles: Cycles) -> Cycles:
        sender = self._senders[address]
        for cycle in cycles:
            if cycle[0].tag == _UNNAMED:
                sender.name = sender.name or self._free_name(address.host)
                cycle[:] = [answer._replace(tag=sender.name) for answer in cycle]
            self.receiver, self._last_tag = sender.watch.receiver, cycle[0].tag
            self._heard_tag_id |= self._last_tag == self._tag_id
        return cycles

    def _free_name(self, host: str) -> str:
        """Its address, or `tag_id`, and a number if others send from there too, as through NAT."""
        if self._own_host == "":
            self._own_host = host
        base = self._tag_id if host == self._own_host else host
        for sender in self._senders.values():
            if time.monotonic() - sender.watch.byte_s > RESTART_S and sender.name.startswith(base):
                sender.name = ""
        taken = {sender.name for sender in self._senders.values()}
        names = (base if number == 1 else f"{base}-{number}" for number in count(1))
        return next(name for name in names if name not in taken)


def _is_ip(text: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(text.partition("-")[0]).version)
    return False
