"""Serves the page, the map and the stream of a tape. Nothing that it is sent changes anything."""

import errno
import ipaddress
import logging
import math
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from select import select
from socketserver import ThreadingTCPServer
from sqlite3 import ProgrammingError
from threading import BoundedSemaphore, Thread
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from cftwlas.errors import InputError
from cftwlas.view import LISTEN
from cftwlas.view.floor import Floor
from cftwlas.view.scene import PERIOD_S
from cftwlas.view.tape import Tape, dumps

MOST_STREAMS, MOST_CONNECTIONS = 16, 64
_FASTEST = 1000.0
_POLL_S, _QUIET_S = 0.05, 1.0  # a paused log repeats its frame, to show that the server is there
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_CURES = {
    errno.EADDRINUSE: "the port is in use; close the other page's server, or choose another",
    errno.EADDRNOTAVAIL: "that is no address of this computer; 0.0.0.0 stands for all of them",
}
_log = logging.getLogger(__name__)


class Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, listen: str, tape: Tape, title: str, floor: Floor | None = None) -> None:
        host, port = parse_listen(listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            cure = _CURES.get(error.errno or 0, error.strerror)
            raise InputError(f"cannot listen on {listen}: {cure}") from None
        bound = ipaddress.ip_address(str(self.server_address[0]))
        machine = socket.gethostname().lower()
        self.private = bound.is_loopback
        shown = machine if bound.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}"
        self._names = {"localhost", host, *(() if self.private else (machine, f"{machine}.local"))}
        self.tape, self.streams = tape, BoundedSemaphore(MOST_STREAMS)
        self._connections = BoundedSemaphore(MOST_CONNECTIONS)
        self.site = {"title": title, "map": floor and {"origin": floor.origin, "size": floor.size}}
        self.files = {
            f"/{path.name}".removesuffix("index.html"): (_TYPES[path.suffix], path.read_bytes())
            for path in Path(__file__).parent.iterdir()
            if path.suffix in _TYPES
        } | ({"/map.png": ("image/png", floor.png)} if floor else {})

    @property
    def warning(self) -> str:
        return "" if self.private else "anybody who can reach this computer sees the positions"

    @contextmanager
    def running(self) -> Iterator[None]:
        Thread(target=self.serve_forever, args=(_POLL_S,), daemon=True).start()
        with self:
            try:
                yield
            finally:
                self.shutdown()

    def is_named(self, host: str) -> bool:
        """Another name may be a stranger's, which was pointed at us to get past the browser."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self.private
        return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError, ProgrammingError):  # the client has gone, or the tape is closed
                super().finish_request(request, client_address)
        finally:
            self._connections.release()


def parse_listen(listen: str) -> tuple[str, int]:
    """A port alone is on loopback."""
    with suppress(ValueError):
        parts = urlsplit(f"//127.0.0.1:{listen}" if listen.isdigit() else f"//{listen}")
        if parts.hostname and parts.port is not None and parts.hostname.encode("idna"):
            return parts.hostname, parts.port
    raise InputError(f"listen takes ADDRESS:PORT, such as {LISTEN}, not '{listen}'")


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10.0

    def do_GET(self) -> None:
        (path, _, query), host = self.path.partition("?"), self.headers.get("Host", "")
        origin = self.headers.get("Origin")
        if not self.server.is_named(host) or origin not in (None, f"http://{host}"):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Use this computer's name or IP address")
        elif path in self.server.files:
            kind, body = self.server.files[path]
            self._begin(kind)
            self.wfile.write(body)
        elif path != "/stream":
            self.send_error(HTTPStatus.NOT_FOUND)
        elif self.server.streams.acquire(blocking=False):
            try:
                self._stream(dict(parse_qsl(query, keep_blank_values=True)))
            finally:
                self.server.streams.release()
        else:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, f"Over {MOST_STREAMS} viewers")

    def log_message(self, format: str, *args: Any) -> None:
        _log.debug(format, *args)

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {"Content-Type": kind, **_HEADERS}.items():
            self.send_header(name, value)
        self.end_headers()

    def _stream(self, query: Mapping[str, str]) -> None:
        """Server-sent events. A slow client gets fewer frames, and holds up nobody else."""
        try:
            at, speed = float(query.get("time", 0)), float(query.get("speed", 1))
            if not (0 <= at < math.inf and 0 <= speed <= _FASTEST):
                raise ValueError
        except ValueError:
            self.send_error(
                HTTPStatus.BAD_REQUEST, f"Give a time, and a speed of 0 to {_FASTEST:g}"
            )
            return
        chosen = next(((kind, query[kind]) for kind in ("tag", "anchor") if kind in query), None)
        self._begin("text/event-stream")
        tape, tick_sent, log_sent = self.server.tape, None, None
        now = sent_at = time.monotonic()
        while True:
            complete, last = tape.complete, tape.last
            at = min(at, max(last, 0) * PERIOD_S)
            tick = last if tape.live else min(round(at / PERIOD_S), last)
            if last >= 0 and (tick != tick_sent or (not tape.live and now - sent_at > _QUIET_S)):
                parts = tape.frame(tick, tick_sent, chosen)
                if tick_sent is None:
                    parts["site"] = dumps(self.server.site)
                if not tape.live and log_sent != (last, complete):
                    end, log_sent = round(last * PERIOD_S, 3), (last, complete)
                    parts["log"] = dumps({"end": end, "complete": complete, "faults": tape.faults})
                fields = ",".join(f'"{name}":{part}' for name, part in parts.items())
                self.wfile.write(f"data: {{{fields}}}\n\n".encode())
                tick_sent, sent_at = tick, now
            if select([self.connection], [], [], _POLL_S if speed <= 1 else PERIOD_S)[0]:
                return  # the client has hung up
            before, now = now, time.monotonic()
            at += speed * (now - before)
