"""The latest scenes of all localizers as one, which ages when they fall silent."""

import math
import re
from collections import defaultdict

from cftwlas.errors import listed
from cftwlas.records import MAX_TAGS
from cftwlas.view.scene import Json

_STALE_S, _STALE_CYCLES = 1.0, 3  # a tag is stale once it has missed both
_SILENT_S = 2.0  # the same for a localizer, or for a tag whose rate is not known
_SETTLING_S = 2.0  # that the anchors' clocks get at the start, before they are a problem
_KEPT_S = 300.0  # for which what is gone stays on the page
# Where localizers differ on an anchor, the first of these counts: one that hears it knows best.
_STATES = ("suspect", "out_of_sync", "ok", "silent", "out_of_range", "never_heard", "unknown")


class Board:
    def __init__(self, waiting: str = "no data yet") -> None:
        """`waiting` is the problem until the first scene comes."""
        self._waiting, self._first_heard = waiting, math.inf
        self._scenes: dict[str, tuple[float, Json]] = {}
        self._tags: dict[str, tuple[float, str, Json]] = {}  # when it was heard, and by whom

    def post(self, time: float, scene: Json, source: str = "") -> None:
        self._scenes[source] = time, scene
        for tag in scene["tags"]:
            self._first_heard = min(self._first_heard, time)
            if (before := self._tags.pop(tag["id"], None)) and not tag["position"]:
                tag["position"] = before[2]["position"]  # where it was last seen
            self._tags[tag["id"]] = time - tag["silence"], source, tag

    def at(self, time: float) -> Json:
        self._forget(time - _KEPT_S)
        problems = [] if self._scenes else [self._waiting]
        views: dict[str, list[Json]] = defaultdict(list)
        down = set()
        for source, (then, scene) in self._scenes.items():
            unknown = {}
            if time - then > _SILENT_S:
                down.add(source)
                problems.append(f"no data from {source} for {time - then:.0f} s: is it running?")
                unknown = {"state": "unknown", "cause": "no data", "rate": 0.0}
            else:
                problems += scene["problems"]
            for anchor in scene["anchors"]:
                views[anchor["id"]].append(anchor | unknown)
        anchors = [_agreed(one) for one in views.values()]
        problems += [
            f"anchor '{anchor['id']}': {anchor['cause']}"
            for anchor in anchors
            if anchor["state"] in ("silent", "out_of_sync")
            and time > self._first_heard + _SETTLING_S
        ]
        tags = [_aged(tag, time - heard) for heard, _, tag in self._tags.values()]
        if lost := sorted(tag["id"] for tag in tags if tag["state"] == "lost" and tag["position"]):
            problems.append(f"tag {listed(lost)} is lost")
        stale = (tag["id"] for tag in tags if tag["state"] == "stale")
        if gone := sorted(name for name in stale if self._tags[name][1] not in down):
            problems.append(f"nothing is heard of tag {listed(gone)}: check its power and reach")
        return {
            "anchors": anchors,
            "tags": tags,
            "problems": [*{gist(p): p for p in problems}.values()],
        }

    def _forget(self, since: float) -> None:
        self._scenes = {name: one for name, one in self._scenes.items() if one[0] > since}
        most = MAX_TAGS * (len(self._scenes) + 1)
        self._tags = dict([item for item in self._tags.items() if item[1][0] > since][-most:])


def gist(problem: str) -> str:
    """A problem without its figures, which change while it lasts."""
    return re.sub(r"('[^']*'|\w*_\d+)|\d+", r"\1", problem)


def _agreed(views: list[Json]) -> Json:
    best = min(views, key=lambda view: (_STATES.index(view["state"]), -view["rate"]))
    return best | {"rate": round(sum(view["rate"] for view in views), 1)}


def _aged(tag: Json, silence: float) -> Json:
    patience = max(_STALE_S, _STALE_CYCLES / tag["rate"]) if tag["rate"] else _SILENT_S
    tag = tag | {"silence": round(silence, 1)}
    if silence > patience:
        tag |= {"state": "stale", "cause": f"not heard for {silence:.0f} s", "rate": 0, "links": {}}
    return tag
