"""Finds the anchors among the settings of a YAML or JSON file."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from cftwlas.errors import InputError, listed
from cftwlas.files import cells
from cftwlas.files.documents import Map, read_document
from cftwlas.files.foreign.names import words
from cftwlas.files.text import PathLike

_IDS = (
    "anchorid",
    "networkid",
    "id",
    "address",
    "addr",
    "shortaddress",
    "uwbid",
    "deviceid",
    "mac",
)
_LABELS = ("anchor", "name", "label", "key")  # ids only where there is no other
_POSITION = {
    "position", "positions", "pos", "coordinates", "coords", "location", "locations", "xyz", "p",
    "pose", "translation",
}  # fmt: skip
_ANCHOR = {"anchor", "anchors", "beacon", "beacons", "landmarks", "stations"}
_OTHER_POINTS = {
    "tag", "tags", "origin", "offset", "offsets", "size", "initial", "start", "goal", "waypoints",
    "min", "max", "bounds", "color", "colour", "gravity", "imu", "camera", "ids", "scale", "rpy",
    "names", "heights", "delays", "topics",
}  # fmt: skip
_AXIS = re.compile(r"(?:p|pos|position)?([xyz])(m|cm|mm)?")
_PLACE_OF = re.compile(r"anchor_?(.+?)_?pos(?:ition)?", re.IGNORECASE)  # anchor0_pos


class Entry(NamedTuple):
    """One anchor, as the texts that the file has. A text ends in its unit, if that is named."""

    where: str
    id: str
    lengths: dict[str, str]  # x, y, and perhaps z, bias and sigma
    unit: str  # that the file names for all


def find_anchors(path: PathLike) -> list[Entry]:
    """The one collection of points that is named for anchors; or else the only one."""
    document = read_document(path, "an anchor file")
    found = list(_collections(document, (), ""))
    named = [entries for is_named, entries in found if is_named]
    choices = named or [entries for _, entries in found if len(entries) > 2]
    if not choices:
        raise InputError(
            f"{path}: no anchors were found in it; write them as 'anchors: {{A1: [x, y, z], ...}}'"
        )
    if any([e[1:] for e in entries] != [e[1:] for e in choices[0]] for entries in choices):
        places = listed([entries[0].where for entries in choices])
        raise InputError(f"{path}: it has several sets of anchors, at {places}; keep one")
    for entry in choices[0]:
        if not entry.lengths.keys() >= {"x", "y"}:
            raise InputError(f"{path}, {entry.where}: this anchor has no x and y")
    return choices[0]


def _collections(node: Any, keys: tuple[str, ...], unit: str) -> Iterator[tuple[bool, list[Entry]]]:
    if not isinstance(node, dict):
        children = list(enumerate(node)) if isinstance(node, list) else []
    else:
        fields = _fields(node)
        stated = str(fields.get("unit") or fields.get("units")).lower()
        unit = stated if stated in cells.METRES_PER else unit
        children = [(key, _with_ids(key, child, fields)) for key, child in node.items()]
    said = set(words(" ".join(keys[-2:])))
    unit = next((word for word in said if word in ("m", "cm", "mm")), unit)
    named = bool(said & _ANCHOR)
    members = _members(children, named)
    if members and not _OTHER_POINTS.intersection(words("".join(keys[-1:]))):
        # What stands among anchors and has no position is a damaged anchor, not a setting.
        shapes = {_shape(key) for key in members}
        chosen = [
            (key, child)
            for key, child in children
            if not _is_other(key, child)
            and (_shape(key) in shapes or (named and isinstance(child, list | dict)))
        ]
        repeated = [(key, node[key]) for key in getattr(node, "repeated", ()) if key in members]
        named = named or bool(_ANCHOR.intersection(words(str(members[0]))))
        yield named, [_entry(keys, key, child, unit) for key, child in chosen + repeated]
    for key, child in children:
        if key not in members:
            yield from _collections(child, (*keys, str(key)), unit)


def _members(children: list[tuple[Any, Any]], named: bool) -> list[Any]:
    """The keys of the points that may be anchors. Among other settings, their names must tell."""
    points = [key for key, child in children if _is_point(child) and not _is_other(key, child)]
    if named:
        return points
    for_anchors = [key for key in points if _ANCHOR.intersection(words(str(key)))]
    points = [key for key in points if not _POSITION.intersection(words(str(key)))]
    with_digits = [key for key in points if re.search(r"\d|^[A-Fa-f]{4}$", str(key))]
    return for_anchors or (with_digits if 2 * len(with_digits) > len(points) else points)


def _is_point(value: Any) -> bool:
    texts = _point(value).values()
    return any(re.match(r"\s*[-+−.\d]", text) for text in texts)


def _is_other(key: object, value: Any) -> bool:
    kind = str(_fields(value).get("type") or _fields(value).get("role"))
    return kind.lower() == "tag" or bool(_OTHER_POINTS.intersection(words(str(key))))


def _shape(key: object) -> str:
    return re.sub(r"\d+", "0", str(key))


def _pairs(value: Any) -> list[tuple[str, Any]]:
    """The entries of a mapping, also where each was written after a dash."""
    if isinstance(value, list) and all(isinstance(one, dict) and len(one) == 1 for one in value):
        pairs = [pair for one in value for pair in one.items()]
        return pairs if len(dict(pairs)) == len(pairs) else []
    return list(value.items()) if isinstance(value, dict) else []


def _fields(value: Any) -> dict[str, Any]:
    """A mapping by its keys in one spelling."""
    return {re.sub(r"[\W_]", "", key.lower()): child for key, child in _pairs(value)}


def _point(value: Any) -> dict[str, str]:
    """The coordinates of `[1, 2, 3]`, `{x: 1, y: 2}` or `{position: …}`, if it is one of these."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return dict(zip("xyz", value)) if len(value) in (2, 3) else {}
    axes = ((_AXIS.fullmatch(key), text) for key, text in _fields(value).items())
    point = {m[1]: f"{text} {m[2] or ''}".strip() for m, text in axes if m and text is not None}
    if len(point) > 1:
        return point
    for key, child in _pairs(value):
        first, *rest = words(key) or [""]
        if first in _POSITION and rest in ([], ["m"], ["cm"], ["mm"]) and (point := _under(child)):
            return {axis: " ".join([text, *rest]) for axis, text in point.items()}
    return {}


def _under(value: Any) -> dict[str, str]:
    """What is named a position may also be one text, or lie in a wrapper such as `data`."""
    if isinstance(value, str):
        text = value.strip("()[] ")
        return _point(re.split(r"\s*;\s*|,?\s+(?![a-z])" if re.search("[; ]", text) else ",", text))
    return _point(value) or (_under(_pairs(value)[0][1]) if len(_pairs(value)) == 1 else {})


def _with_ids(key: str, value: Any, beside: dict[str, Any]) -> Any:
    """ROS 2 parameters hold no lists of mappings, so ids and positions come side by side."""
    ids = next((beside[name] for name in ("anchorids", "anchornames", "ids") if name in beside), 0)
    if not (isinstance(ids, list) and isinstance(value, list) and value and value is not ids):
        return value
    if isinstance(value[0], str):
        width = len(value) // max(len(ids), 1)
        if width not in (2, 3) or not _POSITION.intersection(words(key)):
            return value
        value = [value[start : start + width] for start in range(0, len(value), width)]
    if not isinstance(value[0], list):
        return value
    names = ids if len(ids) == len(value) else [""] * len(value)
    return [Map([("id", name), ("position", point)]) for name, point in zip(names, value)]


def _entry(keys: tuple[str, ...], key: object, value: Any, unit: str) -> Entry:
    fields = _fields(value)
    wanted = _IDS if isinstance(key, str) else _IDS + _LABELS
    place = _PLACE_OF.fullmatch(str(key))
    given = (fields[name] for name in wanted if isinstance(fields.get(name), str))
    extras = {n: fields[n] for n in ("bias", "sigma") if isinstance(fields.get(n), str)}
    name = next(given, place[1] if place else str(key))
    return Entry(".".join([*keys, str(key)]), name, _point(value) | extras, unit)
