"""The one address that a user names, and a socket that listens there."""

import errno
import socket
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from cftwlas.errors import InputError


class Address(NamedTuple):
    host: str
    port: int


def parse_address(port: str) -> tuple[socket.SocketKind, Address]:
    """The kind of socket and the address that `port` names, or an InputError."""
    with suppress(ValueError, KeyError):
        parts = urlsplit(port)
        if parts.hostname and parts.port and "@" not in port and parts.path in ("", "/"):
            parts.hostname.encode("idna")  # raises what binding would
            kind = {"udp": socket.SOCK_DGRAM, "tcp": socket.SOCK_STREAM}[parts.scheme]
            return kind, Address(parts.hostname, parts.port)
    raise InputError(
        f"port '{port}': write udp://ADDRESS:PORT or tcp://ADDRESS:PORT, with this computer's "
        "address on the tags' network, or 0.0.0.0 for all of its addresses"
    )


def bound_socket(kind: socket.SocketKind, address: Address) -> socket.socket:
    family, _, _, _, resolved = min(socket.getaddrinfo(*address, type=kind))  # IPv4 first
    if kind == socket.SOCK_STREAM:
        bound = socket.create_server(resolved, family=family)
    else:
        bound = socket.socket(family, kind)
        try:
            if family == socket.AF_INET6:
                bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
            bound.bind(resolved)
        except OSError:
            bound.close()
            raise
    bound.setblocking(False)
    return bound


def explain_address(port: str, error: OSError) -> str:
    advice = {
        errno.EADDRINUSE: "it is in use: close the other driver or recorder",
        errno.EADDRNOTAVAIL: "give this computer's address (`hostname -I`), not the tag's",
        errno.EACCES: "a port under 1024 needs privileges: choose a higher one in the tag's sketch",
    }
    return f"cannot listen on {port}: {advice.get(error.errno or 0, error.strerror or error)}"
