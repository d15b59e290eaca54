"""The board through time, in SQLite: the last minute in memory, or a whole log in a scratch file.

One thread writes and any number read. Entries are kept as JSON text, so a reader only joins them.
"""

import json
import sqlite3
from functools import partial
from threading import Lock
from typing import Any

from cftwlas.errors import InputError
from cftwlas.view.board import gist
from cftwlas.view.scene import PERIOD_S, Json

dumps = partial(json.dumps, separators=(",", ":"))

_MINUTE = round(60 / PERIOD_S)  # ticks
_TRAIL, _TRAIL_POINTS = round(30 / PERIOD_S), 4000  # a large fleet gets shorter trails
_ANCHOR_TICKS = 5  # anchors change slowly, and are kept only this often
_ONE_FAULT_S = 2.0  # a fault that returns sooner than this is still the same


class Tape:
    def __init__(self, live: bool) -> None:
        self.live = live
        self.last = -1  # the newest tick
        self.complete = False  # whether a log has been solved to its end
        self.faults: list[Json] = []  # of a log
        self._latest_faults: dict[str, Json] = {}
        self._lock = Lock()
        self._db = sqlite3.connect(":memory:" if live else "", check_same_thread=False)
        self._db.executescript(
            "CREATE TABLE entries (kind, tick, id, json);"
            "CREATE INDEX by_time ON entries (kind, tick, id)"
        )

    @property
    def due(self) -> float:
        """The time of the next tick, in seconds."""
        return round((self.last + 1) * PERIOD_S, 3)

    def add(self, board: Json) -> None:
        tick, time, tags = self.last + 1, self.due, board["tags"]
        anchors = [] if tick % _ANCHOR_TICKS else board["anchors"]
        moving = [tag for tag in tags if tag["state"] in ("ok", "coasting")]
        kinds = {
            "tag": [(tag["id"], tag | {"time": time}) for tag in tags],
            "anchor": [(anchor["id"], anchor | {"time": time}) for anchor in anchors],
            "point": [("", [tag["id"], time, *tag["position"][:2]]) for tag in moving],
            "problem": [("", text) for text in board["problems"]],
        }
        rows = [(k, tick, dumps(name), dumps(one)) for k in kinds for name, one in kinds[k]]
        old = [(kind, tick - _MINUTE) for kind in kinds if self.live]
        try:
            with self._lock, self._db:
                self._db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?)", rows)
                self._db.executemany("DELETE FROM entries WHERE kind = ? AND tick < ?", old)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot keep the solved log: {error}; set TMPDIR") from None
        if not self.live:
            self._mark(time, board["problems"], anchors)
        self.last = tick

    def frame(self, tick: int, since: int | None, chosen: tuple[str, str] | None) -> dict[str, str]:
        """The parts of a frame, each as JSON. Trails and history are those after tick `since`."""
        since = -1 if since is None else since
        parts = {
            "time": dumps(round(tick * PERIOD_S, 3)),
            "problems": self._list("problem", tick - 1, tick),
            "anchors": self._list("anchor", tick - _ANCHOR_TICKS, tick),
            "tags": self._list("tag", tick - 1, tick),
            "trails": self._list("point", max(since, tick - _TRAIL), tick, most=_TRAIL_POINTS),
        }
        if chosen:
            parts["history"] = self._list(chosen[0], max(since, tick - _MINUTE), tick, chosen[1])
        return parts

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _list(self, kind: str, after: int, to: int, name: str | None = None, most: int = -1) -> str:
        # Joined by SQLite, since Python would have to wait for the solving thread at every row.
        query = """SELECT group_concat(json) FROM (SELECT json FROM (
            SELECT rowid, json FROM entries WHERE kind = ? AND tick > ? AND tick <= ?
            AND id = coalesce(?, id) ORDER BY tick DESC LIMIT ?) ORDER BY rowid)"""
        values: Any = kind, after, to, None if name is None else dumps(name), most
        with self._lock:
            return f"[{self._db.execute(query, values).fetchone()[0] or ''}]"

    def _mark(self, time: float, problems: list[str], anchors: list[Json]) -> None:
        """Problems are grave. A suspect anchor is marked too, at the ticks whose frames show it."""
        suspects = (one["id"] for one in anchors if one["state"] == "suspect")
        passing = [f"anchor '{name}' is suspect" for name in suspects]
        for text in (*problems, *passing):
            fault = self._latest_faults.get(gist(text))
            if not fault or time - fault["end"] > _ONE_FAULT_S:
                fault = {"start": time, "end": time, "text": text, "grave": text not in passing}
                self.faults.append(fault)
                self._latest_faults[gist(text)] = fault
            fault["end"] = time
