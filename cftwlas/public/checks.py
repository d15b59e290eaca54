"""Checks what a program hands over, as the readers check a file."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import get_args

from cftwlas.errors import InputError
from cftwlas.records import MAX_ANCHORS, Anchor, Answer, Entry, Gyro, OneWay, Wheels

Record = Entry | Wheels | Gyro

_KINDS = get_args(Answer | OneWay | Wheels | Gyro)
_IDS = ("tag", "anchor", "reference", "sender", "receiver")


def checked_anchors(anchors: Iterable[Anchor]) -> list[Anchor]:
    site = list(anchors)
    if not all(isinstance(one, Anchor) and isinstance(one.id, str) for one in site):
        raise TypeError("anchors must be as read_anchors gives them, or Anchor('id', x, y, z)")
    if not 0 < len(site) <= MAX_ANCHORS:
        raise InputError(f"there must be 1 to {MAX_ANCHORS} anchors, not {len(site)}")
    if len({one.id for one in site}) < len(site):
        raise InputError("two anchors have the same id")
    if len({one.z is None for one in site}) > 1:
        raise InputError("give z for all anchors, or for none on a 2D site")
    for one in site:
        if not all(math.isfinite(value or 0.0) for value in one[1:]) or one.sigma < 0:
            raise InputError(f"{one} has a value that is not finite, or a negative sigma")
    return site


def checked_record(record: Record) -> Record:
    """Only types are checked here. A wrong value is the radio's fault, and is dropped later."""
    whole = isinstance(record, list)
    for one in record if isinstance(record, list) else [record]:
        if not isinstance(one, Answer if whole else _KINDS):
            kinds = ", ".join(kind.__name__ for kind in _KINDS)
            raise TypeError(f"a record is one of {kinds}, or a list of the first two; not {one!r}")
        if not isinstance(one.time_ns, Integral):
            raise TypeError(f"time_ns counts whole nanoseconds, and cannot be {one.time_ns!r}")
        if not all(isinstance(getattr(one, name, ""), str) for name in _IDS):
            raise TypeError(f"ids are strings, unlike those of {one!r}")
    return record
