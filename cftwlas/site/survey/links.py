"""Gathers the ranges of each pair from a log of anchors that range to each other."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from cftwlas.errors import InputError
from cftwlas.frontend.ranging import FARTHEST, measure_log
from cftwlas.records import MAX_ANCHORS, Message, Range
from cftwlas.settings import Settings
from cftwlas.site.links import summary
from cftwlas.site.thinning import Thinned

Samples = dict[tuple[str, str], list[float]]  # by asker and answerer

_MAX_SAMPLES = 256  # more would not bring a mean nearer than the link's lasting error
_MOVING_SCATTER = 0.3  # m, and several times the typical scatter, on most of a device's links


def baselines(messages: Iterable[Message], settings: Settings) -> tuple[Samples, list[str]]:
    """The ranges, less `range_bias`, and the tags that were left out because they move."""
    samples = defaultdict[tuple[str, str], Thinned[float]](lambda: Thinned(_MAX_SAMPLES))
    names: set[str] = set()

    def add(asker: str, answerer: str, metres: float) -> None:
        if asker != answerer:
            samples[asker, answerer].add(metres)
            names.update((asker, answerer))
        if len(names) > MAX_ANCHORS:
            raise InputError(f"the log has more anchors than the limit of {MAX_ANCHORS}")

    def exchanges() -> Iterator[Message]:
        """Takes the plain ranges out, which need neither a cycle nor a time."""
        for message in messages:
            answers = message if isinstance(message, list) else [message]
            for one in answers:
                if isinstance(one, Range) and 0 < one.range < FARTHEST:
                    add(one.tag, one.anchor, one.range - settings.range_bias)
            if answers and not isinstance(answers[0], Range):
                yield message

    for cycle, links in measure_log(exchanges(), settings):
        for link in (link for link in links if not link.excluded):
            add(cycle.answers[0].tag, link.anchor, link.range)
    scatters = {pair: summary(ranges.items)[1] for pair, ranges in samples.items()}
    limit = max(_MOVING_SCATTER, 4 * np.median([*scatters.values()] or 0))
    moving = [
        name
        for name in sorted(names - {answerer for _, answerer in samples})
        if np.median([scatter for pair, scatter in scatters.items() if name in pair]) > limit
    ]
    return {pair: one.items for pair, one in samples.items() if pair[0] not in moving}, moving
