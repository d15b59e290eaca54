"""Another package's range messages, as they come, to whole cycles."""

import logging
from typing import Any

from cftwlas.errors import InputError
from cftwlas.files.clues import Clues
from cftwlas.files.foreign.guess import guess
from cftwlas.files.foreign.reading import Reading
from cftwlas.files.foreign.records import Record, message_record
from cftwlas.files.foreign.sample import Sample
from cftwlas.frontend.cycles import Cycle, with_lookahead
from cftwlas.frontend.gathering import ByTag
from cftwlas.records import NS_PER_S

LISTEN_NS = NS_PER_S  # before the first guess: some cycles of every anchor and tag
SLOW_LISTEN_NS = 10 * NS_PER_S  # the same for a slow radio, or after a guess has failed
_FEW_RECORDS = 5
_log = logging.getLogger(__name__)


class Translator:
    """Listens for a moment, works out the fields as for a bag, and then loses none of them.

    It owns no clock, and no message makes it raise. `now_ns` is any steady clock.
    """

    def __init__(self, name: str, clues: Clues) -> None:
        self._name, self._clues = name, clues
        self._tags = ByTag(clues.settings.cycle_timeout)
        self._said: set[str] = set()
        self._sample = Sample(clues)
        self.listen()

    def listen(self) -> None:
        """Starts to work out the fields, as is due again when there is a new topic."""
        self._reading: Reading | None = None
        self._since_ns: int | None = None

    def add(self, topic: str, message: Any, arrival_ns: int, now_ns: int) -> list[Cycle]:
        record = message_record(topic, message, arrival_ns)
        if self._reading:
            return self._read(self._reading, record, now_ns)
        self._since_ns = now_ns if self._since_ns is None else self._since_ns
        self._sample.add(record)
        return self._guess(now_ns) if self._sample.is_full else []

    def advance(self, now_ns: int) -> list[Cycle]:
        """For a timer: ends the listening, and closes the cycles of tags that have gone silent."""
        cycles = []
        if not self._reading and self._since_ns is not None:
            enough = len(self._sample.records) >= _FEW_RECORDS and not self._said
            if now_ns - self._since_ns >= (LISTEN_NS if enough else SLOW_LISTEN_NS):
                cycles += self._guess(now_ns)
        return cycles + self._tags.close_silent(now_ns)

    def _guess(self, now_ns: int) -> list[Cycle]:
        sample, self._sample, self._since_ns = self._sample, Sample(self._clues), None
        try:
            reading = self._reading = guess(self._name, sample)
        except InputError as error:
            self._say_once("guess", str(error))
            return []
        return [cycle for record in sample.records for cycle in self._read(reading, record, now_ns)]

    def _read(self, reading: Reading, record: Record, now_ns: int) -> list[Cycle]:
        try:
            ranges = reading.ranges(record)
        except ValueError as error:
            self._say_once("damage", f"{self._name}: dropping damaged messages: {error}")
            return []
        ahead = with_lookahead(ranges)
        return [cycle for one, more in ahead for cycle in self._tags.add(one, more, now_ns)]

    def _say_once(self, kind: str, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            _log.warning("%s", text)
