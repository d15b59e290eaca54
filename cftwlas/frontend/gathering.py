"""Gathers the answers of any number of tags into cycles: a radio's, a log's or a topic's."""

from collections.abc import Iterable, Iterator

from cftwlas.frontend.cycles import JUMP_BACK_NS, Cycle, Gatherer, with_lookahead
from cftwlas.records import MAX_TAGS, NS_PER_S, Answer, Message
from cftwlas.results import Counts


class ByTag:
    """A `Gatherer` for each tag, and a new one when its time jumps back. It owns no clock."""

    def __init__(self, timeout_s: float, counts: Counts | None = None) -> None:
        self.timeout_s, self.counts = timeout_s, counts or Counts()
        # Both have the longest silent tag first.
        self._tags: dict[str, tuple[Gatherer, int]] = {}  # with its latest stamp
        self._heard: dict[str, tuple[int, Answer]] = {}  # when and what, until it falls silent

    def add(self, message: Message, more: bool = False, now_ns: int | None = None) -> list[Cycle]:
        """The cycles that this closes. Without `now_ns`, silence is measured by the stamps."""
        first = message[0] if isinstance(message, list) else message
        gatherer, latest_ns = self._tags.pop(first.tag, (None, 0))
        done = []
        if gatherer is None or first.time_ns < latest_ns - JUMP_BACK_NS:
            done += gatherer.flush() if gatherer else []
            gatherer, latest_ns = Gatherer(self.timeout_s, self.counts), first.time_ns
        self._tags[first.tag] = gatherer, max(latest_ns, first.time_ns)
        self._heard.pop(first.tag, None)
        self._heard[first.tag] = first.time_ns if now_ns is None else now_ns, first
        if len(self._tags) > MAX_TAGS:
            self._heard.pop(oldest := next(iter(self._tags)), None)
            done += self._tags.pop(oldest)[0].flush()
        if isinstance(message, list):
            return done + gatherer.add_whole(message)
        return done + gatherer.add(message, more)

    def last_of(self, tag: str) -> Answer | None:
        """Its latest answer, unless it has fallen silent."""
        return self._heard[tag][1] if tag in self._heard else None

    def close_silent(self, now_ns: int, patience_s: float = 0.0) -> list[Cycle]:
        """The open cycles of the tags that were silent for the timeout, and this much more."""
        done: list[Cycle] = []
        while self._heard:
            tag, (heard_ns, _) = next(iter(self._heard.items()))
            if abs(now_ns - heard_ns) <= (self.timeout_s + patience_s) * NS_PER_S:
                break
            del self._heard[tag]
            done += self._tags[tag][0].flush()
        return sorted(done, key=lambda cycle: cycle.time_ns)

    def flush(self) -> list[Cycle]:
        """All open cycles. What follows may be of a radio that has restarted."""
        done = [cycle for gatherer, _ in self._tags.values() for cycle in gatherer.flush()]
        self._tags, self._heard = {}, {}
        return sorted(done, key=lambda cycle: cycle.time_ns)


def gather(
    messages: Iterable[Message], timeout_s: float, counts: Counts | None = None
) -> Iterator[Cycle]:
    """The cycles of a log, each tag's in order."""
    tags = ByTag(timeout_s, counts)
    for message, more in with_lookahead(filter(None, messages)):
        yield from tags.add(message, more)
    yield from tags.flush()
