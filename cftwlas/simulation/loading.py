"""Finds a scenario, reads it, and refuses what cannot be played."""

import os
from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.documents import Map, read_document
from cftwlas.files.parameters import resolve_path
from cftwlas.records import MAX_ANCHORS, MAX_TAGS, Anchor, Vector
from cftwlas.settings import Settings, Spec, coerce, unknown_name
from cftwlas.simulation.scenario import FAULT_KINDS, Fault, Odometry, Radio, Scenario, Tag

Source = str | Path | Mapping[str, Any]

_SECTIONS = ("anchors", "tags", "radio", "odometry", "faults", "parameters")
_ID = Spec("id", "")
_COORDINATE = Spec("float", "", "m")


def built_in() -> dict[str, Path]:
    """The scenarios that come with the package, by name."""
    package = Path(__file__).resolve().parents[1]
    for root in (package, package.parent):  # installed, and in a checkout
        folder = root / "config" / "scenarios"
        if found := {path.stem: path for path in sorted(folder.glob("*.yaml"))}:
            return found
    return {}


def load_scenario(source: Source, **changes: Any) -> Scenario:
    """The scenario of that name, file or content.

    `changes` replace its keys, except that `radio` and `parameters` are merged into its own.
    """
    path = None if isinstance(source, Mapping) else _find(str(source))
    document = read_document(path, "a scenario") if path else source
    try:
        content = _mapping(document, "a scenario")
        for key, value in changes.items():
            merged = key in ("radio", "parameters")
            content[key] = {**_mapping(content.get(key), key), **value} if merged else value
        return _scenario(content, path)
    except InputError as error:
        raise InputError(f"{path or 'scenario'}: {error}") from None


def _find(name: str) -> Path:
    known = built_in()
    path = resolve_path(name)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if name.removesuffix(".yaml") in known:
        return known[name.removesuffix(".yaml")]
    raise InputError(f"no scenario '{name}'; give a YAML file, or one of: {', '.join(known)}")


def _mapping(value: object, what: str) -> dict[str, Any]:
    if value is None or value == "":
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a mapping of `key: value`")
    if repeated := getattr(value, "repeated", ()):
        raise InputError(f"{what}: '{repeated[0]}' is given twice")
    is_read = isinstance(value, Map)  # in a file, a key may stand without a value
    return {str(key): "" if item is None and is_read else item for key, item in value.items()}


def _list(value: object, what: str) -> list[Any]:
    if value is None or value == "":
        return []
    if not isinstance(value, list | tuple):
        raise InputError(f"{what} must be a list, each entry after a dash")
    return list(value)


def _values(
    kind: type, given: dict[str, Any], where: str, others: Collection[str] = ()
) -> dict[str, Any]:
    """The plain keys of a section, checked. `others` are left to the caller."""
    specs = {entry.name: entry.metadata["spec"] for entry in fields(kind) if entry.metadata}
    try:
        for name in given:
            if name not in specs and name not in others:
                raise InputError(unknown_name(name, [*specs, *others]))
        return {name: coerce(name, specs[name], given[name]) for name in given if name in specs}
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None


def _point(value: Any, what: str, lengths: Collection[int]) -> Vector:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        value = ()
    if len(value) not in lengths:
        shapes = " or ".join("[x, y, z]" if length == 3 else "[x, y]" for length in lengths)
        raise InputError(f"{what} must be {shapes}")
    x, y, z, *_ = (*(coerce(what, _COORDINATE, number) for number in value), 0.0)
    return x, y, z


def _scenario(content: dict[str, Any], path: Path | None) -> Scenario:
    plain = _values(Scenario, content, "", _SECTIONS)
    sources, site = [path] if path else [], content.get("anchors")
    if site and isinstance(site, str | Path):
        sources.append(resolve_path(str(site), path.parent if path else None))
        site = read_anchors(sources[-1])
    anchors = _anchors(site)
    axes = 2 if anchors[0].z is None else 3
    tags = _tags(content.get("tags"), anchors, axes)
    radio = Radio(**_values(Radio, _mapping(content.get("radio"), "radio"), "radio"))
    shared = {tag.id for tag in tags} & {anchor.id for anchor in anchors}
    if shared and (radio.network != "none" or radio.output in ("uplink", "downlink")):
        raise InputError(f"'{min(shared)}' is both a tag and an anchor; give the tag another id")
    odometry = None
    if "odometry" in content:
        wheels = _mapping(content["odometry"], "odometry")
        odometry = Odometry(**_values(Odometry, wheels, "odometry"))
    faults = tuple(
        _fault(entry, f"fault {number}", anchors, tags)
        for number, entry in enumerate(_list(content.get("faults"), "faults"), 1)
    )
    parameters = _mapping(content.get("parameters"), "parameters")
    if "anchors" in parameters:
        raise InputError("parameters: `anchors` belongs at the top of the scenario")
    Settings().updated(parameters)
    return Scenario(
        name=path.stem if path else "scenario", sources=tuple(sources), anchors=anchors,
        tags=tags, radio=radio, odometry=odometry, faults=faults, parameters=parameters, **plain,
    )  # fmt: skip


def _anchors(value: Any) -> tuple[Anchor, ...]:
    if not value:
        raise InputError("`anchors` is missing; give an anchor file, or `id: [x, y, z]` for each")
    if isinstance(value, list | tuple) and all(isinstance(item, Anchor) for item in value):
        return tuple(value)
    places = _mapping(value, "anchors")
    if len(places) > MAX_ANCHORS:
        raise InputError(f"{len(places)} anchors; the limit is {MAX_ANCHORS}")
    anchors = []
    for name, place in places.items():
        x, y, z = _point(place, f"anchor {name}", (2, 3))
        anchors.append(Anchor(coerce("anchors", _ID, name), x, y, z if len(place) == 3 else None))
    if len({anchor.z is None for anchor in anchors}) > 1:
        raise InputError("some anchors have a z and some have none; give it for all, or for none")
    return tuple(anchors)


def _tags(value: object, anchors: tuple[Anchor, ...], axes: int) -> tuple[Tag, ...]:
    if value == "anchors":  # they range to each other, as for a survey
        return tuple(Tag(a.id, ((a.x, a.y, a.z or 0.0),)) for a in anchors)
    tags: dict[str, Tag] = {}
    for number, entry in enumerate(_list(value, "tags"), 1):
        tag = _tag(_mapping(entry, f"tag {number}"), f"tag {number}", axes, tags)
        for index in range(tag.count):
            suffix = str(index + 1) if tag.count > 1 else ""
            name = coerce("id", _ID, tag.id + suffix if tag.id else str(len(tags) + 1))
            if name in tags:
                raise InputError(f"two tags have the id '{name}'")
            head_start = tag.head_start + index / tag.count
            tags[name] = replace(tag, id=name, count=1, head_start=head_start)
        if len(tags) > MAX_TAGS:
            raise InputError(f"{len(tags)} tags; the limit is {MAX_TAGS}")
    if not tags:
        raise InputError("`tags` is missing; list at least one, with `position` or `waypoints`")
    return tuple(tags.values())


def _tag(given: dict[str, Any], where: str, axes: int, earlier: Mapping[str, Tag]) -> Tag:
    tag = Tag(**_values(Tag, given, where, ("position", "waypoints")))
    if sum(key in given for key in ("position", "waypoints", "rides_with")) != 1:
        raise InputError(f"{where} needs exactly one of position, waypoints and rides_with")
    if "rides_with" in given:
        if tag.rides_with not in earlier:
            raise InputError(f"{where}: rides_with must name a tag listed before it")
        if own := sorted({"speed", "acceleration", "heading", "count"} & set(given)):
            raise InputError(f"{where} rides with another tag, and so takes no {own[0]}")
        robot = earlier[tag.rides_with]
        return replace(
            robot, id=tag.id, rides_with=robot.rides_with or robot.id, offset=tag.offset,
            clock_offset=tag.clock_offset, drift=tag.drift,
        )  # fmt: skip
    points = [given["position"]] if "position" in given else _list(given["waypoints"], "waypoints")
    if not points:
        raise InputError(f"{where}: waypoints is empty")
    what = f"{where}: each place on this {axes}D site"
    return replace(tag, waypoints=tuple(_point(point, what, (axes,)) for point in points))


def _fault(entry: object, where: str, anchors: tuple[Anchor, ...], tags: tuple[Tag, ...]) -> Fault:
    given = _mapping(entry, where)
    kind = str(given.get("kind", ""))
    if kind not in FAULT_KINDS:
        raise InputError(f"{where}: kind must be one of {', '.join(FAULT_KINDS)}, not '{kind}'")
    where = f"{where} ({kind})"
    _, needed, optional = FAULT_KINDS[kind]
    for key in given:
        if key not in ("kind", *needed, *optional):
            raise InputError(f"{where} takes {', '.join(needed + optional)}; not '{key}'")
    for key in needed:
        if str(given.get(key, "")) in ("", "[]"):
            raise InputError(f"{where} needs `{key}`")

    values = _values(Fault, given, where, ("by", "value"))
    if "by" in given:
        values["by"] = _point(given["by"], f"{where}: by", (2,) if anchors[0].z is None else (2, 3))
    if "value" in given:
        values["value"] = _any_number(given["value"], f"{where}: value")
    if kind == "restart":
        values.setdefault("end", values["start"])
    fault = Fault(**values)

    for what, named, known in (
        ("anchor", fault.anchors, [anchor.id for anchor in anchors]),
        ("tag", fault.tags, [tag.id for tag in tags]),
    ):
        if unknown := [name for name in named if name not in known]:
            raise InputError(f"{where}: no {what} '{unknown[0]}' among {', '.join(known[:20])}")
    if fault.end < fault.start:
        raise InputError(f"{where} ends before it starts")
    for key in ("excess", "spell", "gap"):
        least, most = getattr(fault, key)
        if least > most:
            raise InputError(f"{where}: {key} is [least, most], not [{least:g}, {most:g}]")
    if kind == "blocked" and fault.count > len(set(fault.anchors or anchors)):
        raise InputError(f"{where}: count is {fault.count}, which is more than it has anchors")
    if fault.between_anchors and fault.tags:
        raise InputError(f"{where} is between anchors, and so takes no tags")
    if kind == "swapped" and (len(fault.anchors) != 2 or len(set(fault.anchors)) != 2):
        raise InputError(f"{where} takes exactly two anchors")
    if kind == "out_of_sync" and not (fault.size or fault.drift):
        raise InputError(f"{where} needs `size` or `drift`")
    if kind == "bursts" and not fault.period:
        raise InputError(f"{where} needs a `period` over 0")
    if kind == "slip" and not (fault.speed or fault.turn_rate):
        raise InputError(f"{where} needs `speed` or `turn_rate`")
    return fault


def _any_number(value: object, what: str) -> float:
    text = str(value).lower().replace(".nan", "nan").replace(".inf", "inf")
    return float(text if text in ("nan", "inf", "-inf") else coerce(what, _COORDINATE, value))
