"""Records in the lots in which ROS messages carry them, and the topic of each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple, cast

from cftwlas.records import (
    MAX_ANSWERS,
    Answer,
    Difference,
    Entry,
    Exchange,
    Message,
    OneWay,
    Range,
    Reception,
)


class Receptions(NamedTuple):
    """A ReceptionArray."""

    records: list[Reception]


class Differences(NamedTuple):
    """A RangeDifferenceArray, which has one tag and one time."""

    records: list[Difference]


Parcel = Message | Receptions | Differences


def topic_of(parcel: Parcel) -> str:
    if isinstance(parcel, list):
        return "toa_array" if isinstance(parcel[0], Exchange) else "range_array"
    names = {Receptions: "reception_array", Differences: "difference_array", Range: "range"}
    return names.get(type(parcel), "toa")


def records_in(parcel: Parcel) -> Sequence[Answer | OneWay]:
    if isinstance(parcel, Receptions | Differences):
        return parcel.records
    return parcel if isinstance(parcel, list) else [parcel]


def parcels(entries: Iterable[Entry]) -> Iterator[Parcel]:
    """Two-way messages stay as they are. The others go together while their time and sender do."""

    def lot(entry: Entry) -> tuple[object, ...]:
        return (type(entry), *entry[:2]) if isinstance(entry, Reception | Difference) else ()

    for key, same in groupby(entries, lot):
        if not key:
            yield from cast(Iterator[Message], same)
        while records := list(islice(same, MAX_ANSWERS)):
            if key[0] is Reception:
                yield Receptions(cast(list[Reception], records))
            else:
                yield Differences(cast(list[Difference], records))
