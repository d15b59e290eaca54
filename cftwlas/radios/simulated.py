"""A scenario as one kind of radio would report it: its ids, its resolution, its bytes."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cftwlas.errors import InputError
from cftwlas.radios import dwm1001, dwm3001, linktrack, mauwb, rows
from cftwlas.radios.formats import DEFAULT_TAG
from cftwlas.records import MAX_ANCHORS, MAX_ANSWERS, MAX_TAGS, Anchor, Range
from cftwlas.simulation.radio import Delivery, Round
from cftwlas.simulation.run import Simulation
from cftwlas.simulation.scenario import Scenario

FARTHEST_M = 8388.0  # what LinkTrack's 24 bits of millimetres hold; the others reach no further


@dataclass(frozen=True)
class Model:
    """What a radio that gives only ranges can say."""

    encode: Callable[[Sequence[Any], Mapping[str, Anchor]], bytes]
    most_answers: int
    id_pattern: str
    nth_id: Callable[[int], str]
    decimals: int = 2  # of a range in metres
    most_anchors: int = MAX_ANCHORS
    most_tags: int = 1  # on one port
    has_power: bool = False


MODELS = {
    "dwm1001": Model(dwm1001.encode, 4, "[0-9A-F]{4}", lambda n: f"{0xA001 + n:04X}"),
    "mauwb": Model(mauwb.encode, mauwb.SLOTS, r"0|[1-9]\d{0,4}", str, most_tags=MAX_TAGS),
    "dwm3001": Model(dwm3001.encode, 8, "0x[0-9a-f]{4}", lambda n: f"0x{n + 1:04x}"),
    "linktrack": Model(
        linktrack.encode, MAX_ANSWERS, r"1\d\d|[1-9]?\d", str, 3, most_anchors=255, has_power=True
    ),
}


class RadioSimulation(Simulation):
    """Its answers, and so its log, hold exactly what its bytes do."""

    def __init__(self, scenario: Scenario, format_name: str) -> None:
        self._model = MODELS.get(format_name)  # none for csv, which can say anything
        super().__init__(_adapted(scenario, self._model) if self._model else scenario)

    def rounds(self) -> Iterator[Round]:
        for one in super().rounds():
            yield one._replace(deliveries=_reported(one, self._model)) if self._model else one

    def output(self) -> Iterator[tuple[int, bytes]]:
        """What the radio sends, each with its time."""
        anchors = {anchor.id: anchor for anchor in self.anchors}
        if self._model is None:
            return ((ns, rows.encode([answer], anchors)) for ns, answer in self.deliveries())
        return ((ns, self._model.encode(cycle, anchors)) for ns, cycle in self.cycle_deliveries())


def _reported(one: Round, model: Model) -> list[Delivery]:
    """A report has one time, each anchor once, and only numbers that fit its fields."""
    reported = {}
    for arrival_ns, answer in one.deliveries:
        if isinstance(answer, Range) and 10**-model.decimals <= abs(answer.range) < FARTHEST_M:
            reported[answer.anchor] = Delivery(
                arrival_ns,
                answer._replace(
                    time_ns=one.time_ns,
                    range=round(answer.range, model.decimals),
                    sigma=0.0,
                    rx_power=round(answer.rx_power * 2) / 2,
                    first_path_power=round(answer.first_path_power * 2) / 2,
                ),
            )
    return sorted(reported.values())


def _adapted(scenario: Scenario, model: Model) -> Scenario:
    strangers = [fault.id for fault in scenario.faults if fault.id]
    ids = list(dict.fromkeys([anchor.id for anchor in scenario.anchors] + strangers))
    if len(ids) > model.most_anchors:
        raise InputError(f"this radio has ids for {model.most_anchors} anchors, not {len(ids)}")
    fits = all(re.fullmatch(model.id_pattern, name) for name in ids)
    anchors = {name: name if fits else model.nth_id(n) for n, name in enumerate(ids)}
    kept = scenario.tags[: model.most_tags]
    tags = {tag.id: str(int(DEFAULT_TAG) + n) for n, tag in enumerate(kept)}

    def renamed(names: Sequence[str], new: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(new[name] for name in names if name in new)

    radio = replace(
        scenario.radio, output="ranges", cycle_number="cycles", cycle_bits=32,
        max_anchors=min(scenario.radio.max_anchors, model.most_answers), power=model.has_power,
    )  # fmt: skip
    return replace(
        scenario,
        radio=radio,
        anchors=tuple(anchor._replace(id=anchors[anchor.id]) for anchor in scenario.anchors),
        tags=tuple(replace(t, id=tags[t.id], rides_with=tags.get(t.rides_with, "")) for t in kept),
        faults=tuple(
            replace(
                fault,
                anchors=renamed(fault.anchors, anchors),
                tags=renamed(fault.tags, tags),
                id=anchors.get(fault.id, ""),
            )
            for fault in scenario.faults
            if not fault.tags or renamed(fault.tags, tags)
        ),
        parameters={
            name: tags.get(str(value), "") if name.endswith("tag_id") else value
            for name, value in scenario.parameters.items()
            if name not in ("tags", "reference_anchor")
        },
    )
