"""Gives a capture's frames the times, or else the numbers, by which they are gathered."""

from dataclasses import replace

from cftwlas.radios.parser import CYCLE_MODULUS, Frame
from cftwlas.radios.timeline import LONGEST_STEP_NS, START_NS
from cftwlas.records import MAX_ANSWERS, MAX_TAGS, NS_PER_S, Range

# Until their cycle is known, rows are this far apart: a tag is silent after some 150 of others.
ROW_STEP_NS = 1_000_000


class Rounds:
    """Numbers single ranges that have no time and no cycle: a repeated anchor starts the next."""

    def __init__(self) -> None:
        self._by_tag: dict[str, tuple[int, set[str]]] = {}

    def numbered(self, frame: Frame) -> Frame:
        answer = frame.answers[0]
        if frame.radio_time_ns is not None or answer.cycle is not None or type(answer) is not Range:
            return frame
        number, heard = self._by_tag.pop(answer.tag, (0, set()))
        if answer.anchor in heard or len(heard) >= MAX_ANSWERS:
            number, heard = (number + 1) % CYCLE_MODULUS, set()
        self._by_tag[answer.tag] = number, heard | {answer.anchor}
        if len(self._by_tag) > MAX_TAGS:
            del self._by_tag[next(iter(self._by_tag))]
        return replace(frame, answers=(answer._replace(cycle=number),))


class RadioClock:
    """Stamps frames by the time that they state, across that clock's wraps and restarts."""

    def __init__(self, period_ns: int) -> None:
        self.seen = False
        self._period_ns = period_ns
        self._radio_ns = 0
        self.time_ns = START_NS

    def stamped(self, frame: Frame) -> Frame:
        """A frame without a time is only put in order."""
        step_ns = ROW_STEP_NS
        if frame.radio_time_ns is not None:
            step_ns = frame.radio_time_ns - self._radio_ns if self.seen else 0
            if not -NS_PER_S < step_ns < LONGEST_STEP_NS:
                step_ns = self._period_ns
            self.seen, self._radio_ns = True, frame.radio_time_ns
        self.time_ns += step_ns
        answers = tuple(answer._replace(time_ns=self.time_ns) for answer in frame.answers)
        return replace(frame, answers=answers)
