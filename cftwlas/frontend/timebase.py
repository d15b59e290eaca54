"""The anchors' time. Their packets to each other end here, and all else goes on to the tags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from cftwlas.frontend.namesakes import Asked, Namesakes, exchanges_of
from cftwlas.frontend.network import NetworkClock
from cftwlas.frontend.network_time import AnchorClocks, Ticks
from cftwlas.frontend.passages import Passage, passage_of
from cftwlas.frontend.wired import WiredClock
from cftwlas.records import (
    NS_PER_S,
    Anchor,
    Difference,
    Exchange,
    Gyro,
    Message,
    Reception,
    Wheels,
)
from cftwlas.results import AnchorClock
from cftwlas.settings import Settings

Record = Message | Reception | Difference | Sequence[Reception | Difference] | Wheels | Gyro
OfTags = Message | Passage | Wheels | Gyro

_SILENCE_NS = 5 * NS_PER_S  # without a packet between anchors, after which there is no network
_BIAS_STEP_M = 0.1  # a smaller change of the range bias is left to the tracks, which learn one too


class Timebase:
    def __init__(self, anchors: Sequence[Anchor], settings: Settings) -> None:
        self._anchors = {anchor.id: anchor for anchor in anchors}
        self._network = NetworkClock(anchors, settings)
        self._wired = WiredClock(anchors, settings)
        self._namesakes = Namesakes(self._anchors, Ticks(settings))
        self._heard_ns: int | None = None  # the stamp of the latest packet between anchors
        self.range_bias = 0.0  # as the anchors' links have shown it, in steps
        self.configure(settings)

    def configure(self, settings: Settings) -> Settings:
        """Returns them with the links' range bias, where they give none."""
        self.settings, self._wired.sigma = settings, settings.anchor_sync_sigma
        self._listens = settings.anchor_clocks in ("auto", "network")
        named = {*settings.offsets(), *settings.tags}
        self._askers = self._anchors.keys() - named if self._listens else set()
        return replace(settings, range_bias=settings.range_bias or self.range_bias)

    def sort(self, record: Record) -> Sequence[OfTags]:
        """Takes what went between two anchors, and returns what is left."""
        if isinstance(record, Reception):
            if record.sender in self._anchors and record.receiver in self._anchors:
                self._hear(record)
                return ()
            return (passage_of(record, self._anchors),)
        if isinstance(record, Difference):
            return (passage_of(record, self._anchors),)
        if isinstance(record, Exchange) and record.tag in self._askers:
            return self._sort_exchanges(record.tag, record)
        if isinstance(record, list) and record:
            if isinstance(record[0], Reception | Difference):
                return [left for one in record for left in self.sort(one)]
            asker = record[0].tag
            if asker in self._askers and all(
                isinstance(one, Exchange) and one.tag == asker for one in record
            ):
                return self._sort_exchanges(asker, cast(list[Exchange], record))
        return (cast(OfTags, record),)

    def flush(self) -> list[Message]:
        """What was held back and is still in doubt counts as a tag's."""
        return cast(list[Message], self._namesakes.flush())

    def tied(self, time_ns: int) -> AnchorClocks | None:
        """Network time, while the anchors hear each other."""
        heard = self._heard_ns is not None and abs(time_ns - self._heard_ns) < _SILENCE_NS
        return self._network if heard else None

    def shared(self, time_ns: int) -> AnchorClocks | None:
        """The same; or else the one clock of a cable, unless the settings rule that out."""
        wired = self.settings.anchor_clocks in ("auto", "synchronized")
        return self.tied(time_ns) or (self._wired if wired else None)

    def clocks(self) -> list[AnchorClock]:
        """Each anchor's against network time; none where there has never been a network."""
        return [] if self._heard_ns is None else self._network.clocks(self._heard_ns)

    def step_range_bias(self) -> bool:
        """Whether `range_bias` has now changed."""
        found = self._network.range_bias()
        if found is None or self.settings.range_bias:
            return False
        if abs(found.value - self.range_bias) < max(_BIAS_STEP_M, found.sigma):
            return False
        self.range_bias = found.value
        return True

    def _sort_exchanges(self, asker: str, message: Asked) -> list[Message]:
        due = [message]
        if self.settings.anchor_clocks == "auto":
            due = self._namesakes.add(asker, message)
            if due and not self._namesakes.is_anchor[asker]:
                self._askers.discard(asker)
                return cast(list[Message], due)
        for exchange in exchanges_of(due):
            self._hear(exchange)
        return []

    def _hear(self, packet: Reception | Exchange) -> None:
        stamped = isinstance(packet, Exchange) or packet.tx is not None
        if self._listens and stamped and self._network.add(packet):
            self._heard_ns = packet.time_ns
