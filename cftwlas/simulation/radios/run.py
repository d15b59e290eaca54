"""A scenario as one kind of radio would report it: its ids, its resolution, its bytes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cftwlas.errors import InputError
from cftwlas.radios.fields import DW_TICK_S, POWERS, double_sided_drift, double_sided_range
from cftwlas.radios.formats import DEFAULT_TAG, FORMATS
from cftwlas.records import Anchor, Answer, Exchange
from cftwlas.simulation.radio import Delivery, Round
from cftwlas.simulation.radios.speech import SPEECH, Speech, csv_row, six_stamps
from cftwlas.simulation.run import Simulation
from cftwlas.simulation.scenario import Scenario

FARTHEST_M = 8388.0  # what LinkTrack's 24 bits of millimetres hold; the others reach no further
FINAL_DRIFT_SIGMA_PPM = 0.15  # about what a final message shows of the drift


class RadioSimulation(Simulation):
    """Its answers, and so its log, hold exactly what its bytes do."""

    def __init__(self, scenario: Scenario, format_name: str) -> None:
        self._format, self._speech = FORMATS[format_name], SPEECH.get(format_name)
        super().__init__(_adapted(scenario, self._speech) if self._speech else scenario)

    def rounds(self) -> Iterator[Round]:
        for one in super().rounds():
            yield (
                one._replace(deliveries=self._reported(one, self._speech)) if self._speech else one
            )

    def output(self) -> Iterator[tuple[int, bytes]]:
        """What the radio sends, each with its time."""
        speech, anchors = self._speech, {anchor.id: anchor for anchor in self.anchors}
        if speech is None:
            return ((ns, csv_row(answer)) for ns, answer in self.deliveries())
        if self._format.frame_is_cycle:
            return ((ns, speech.encode(cycle, anchors)) for ns, cycle in self.cycle_deliveries())
        return ((ns, speech.encode([answer], anchors)) for ns, answer in self.deliveries())

    def _reported(self, one: Round, speech: Speech) -> list[Delivery]:
        """A report has each anchor once, and only numbers that fit its fields."""
        keeps_negative = getattr(self._format.parser, "keep_negative", False)
        reported = {}
        for arrival_ns, answer in one.deliveries:
            answer, metres = _as_said(answer, one.time_ns, speech)
            if 10**-speech.decimals <= (abs(metres) if keeps_negative else metres) < FARTHEST_M:
                reported[answer.anchor] = Delivery(arrival_ns, answer)
        return sorted(reported.values())


def _as_said(answer: Answer, time_ns: int, speech: Speech) -> tuple[Answer, float]:
    """The answer at the radio's resolution, and the range that the radio finds."""
    if isinstance(answer, Exchange):
        stamps = six_stamps(answer)
        said = Exchange._make((*answer[:8], 0.0, 0.0, *double_sided_drift(stamps), 0.0, 0.0))
        return said, double_sided_range(stamps)
    total, first_path = (
        round(getattr(answer, name) * 2) / 2 if name in speech.powers else 0.0 for name in POWERS
    )
    return answer._replace(
        time_ns=time_ns, range=round(answer.range, speech.decimals), sigma=0.0,
        rx_power=total, first_path_power=first_path,
    ), answer.range  # fmt: skip


def _widest(anchors: Sequence[Anchor], count: int) -> list[Anchor]:
    """This many of the anchors, spread in all directions, for a radio that has no more ids."""
    if len(anchors) <= count:
        return list(anchors)

    def volume(chosen: list[Anchor]) -> float:
        places = np.array([(anchor.x, anchor.y, anchor.z or 0.0) for anchor in chosen])
        return float(np.linalg.det(np.cov(places.T) + np.eye(3)))

    chosen = [anchors[0]]
    while len(chosen) < count:
        chosen.append(
            max((a for a in anchors if a not in chosen), key=lambda a: volume([*chosen, a]))
        )
    return [anchor for anchor in anchors if anchor in chosen]


def _adapted(scenario: Scenario, speech: Speech) -> Scenario:
    placed = _widest(scenario.anchors, speech.most_anchors)
    strangers = [fault.id for fault in scenario.faults if fault.id]
    ids = list(dict.fromkeys([anchor.id for anchor in placed] + strangers))
    if len(ids) > speech.most_anchors:
        raise InputError(f"this radio has ids for {speech.most_anchors} anchors, not {len(ids)}")
    fits = all(re.fullmatch(speech.id_pattern, name) for name in ids)
    anchors = {name: name if fits else speech.nth_id(n) for n, name in enumerate(ids)}
    kept = scenario.tags[: speech.most_tags]
    tags = {tag.id: str(int(DEFAULT_TAG) + n) for n, tag in enumerate(kept)}

    def renamed(names: Sequence[str], new: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(new[name] for name in names if name in new)

    radio = replace(
        scenario.radio, output="ranges", cycle_number="cycles", cycle_bits=32,
        max_anchors=min(scenario.radio.max_anchors, speech.most_answers), power=bool(speech.powers),
    )  # fmt: skip
    if len(placed) < len(scenario.anchors):  # these few must reach the whole site
        radio = replace(radio, max_range=FARTHEST_M)
    if speech.has_stamps:
        radio = replace(
            radio, output="time_stamps", polling="one_by_one", anchor_clocks="free_running",
            tick_period=DW_TICK_S, counter_bits=40, unwrapped=False, sync_sigma=0.0,
            drift_sigma=FINAL_DRIFT_SIGMA_PPM,
        )  # fmt: skip
    return replace(
        scenario,
        radio=radio,
        anchors=tuple(anchor._replace(id=anchors[anchor.id]) for anchor in placed),
        tags=tuple(replace(t, id=tags[t.id], rides_with=tags.get(t.rides_with, "")) for t in kept),
        faults=tuple(
            replace(
                fault,
                anchors=renamed(fault.anchors, anchors),
                tags=renamed(fault.tags, tags),
                id=anchors.get(fault.id, ""),
            )
            for fault in scenario.faults
            if (not fault.tags or renamed(fault.tags, tags))
            and (not fault.anchors or renamed(fault.anchors, anchors))
        ),
        parameters={
            name: tags.get(str(value), "") if name.endswith("tag_id") else value
            for name, value in scenario.parameters.items()
            if name not in ("tags", "reference_anchor")
        },
    )
