"""Turns a log of anchors ranging to each other into one range for each pair of them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cftwlas.errors import InputError
from cftwlas.frontend.ranging import FARTHEST, measure_log
from cftwlas.records import MAX_ANCHORS, Message, Range
from cftwlas.settings import Settings
from cftwlas.site.robust import robust_sigma
from cftwlas.site.thinning import Thinned

_MAX_SAMPLES = 512  # a link; more would not bring its mean nearer than its lasting error
_POOLING = 4  # the scatter that is typical of the site counts as this many samples of each link
_MOVING_SCATTER = 0.3  # m, and several times the typical scatter, on most of a device's links


class Baseline(NamedTuple):
    """All ranges between two anchors, in either direction, as one."""

    first: str
    second: str
    range: float
    sigma: float


class _Summary(NamedTuple):
    mean: float
    scatter: float
    samples: int


class _Samples:
    """The ranges of each pair of ids, in bounded memory."""

    def __init__(self) -> None:
        self.by_pair: dict[tuple[str, str], Thinned[float]] = defaultdict(
            lambda: Thinned(_MAX_SAMPLES)
        )
        self.answerers: set[str] = set()
        self._names: set[str] = set()

    def add(self, asker: str, answerer: str, metres: float) -> None:
        if asker != answerer:
            self.by_pair[min(asker, answerer), max(asker, answerer)].add(metres)
            self.answerers.add(answerer)
            self._names.update((asker, answerer))
            if len(self._names) > MAX_ANCHORS:
                raise InputError(f"the log has more anchors than the limit of {MAX_ANCHORS}")


def _read(messages: Iterable[Message], settings: Settings) -> _Samples:
    samples = _Samples()

    def exchanges() -> Iterator[Message]:
        """Takes the plain ranges out, which need neither a cycle nor a time."""
        for message in messages:
            answers = message if isinstance(message, list) else [message]
            for one in answers:
                if isinstance(one, Range) and 0 < one.range < FARTHEST:
                    samples.add(one.tag, one.anchor, one.range - settings.range_bias)
            if answers and not isinstance(answers[0], Range):
                yield message

    for cycle, links in measure_log(exchanges(), settings):
        asker = cycle.answers[0].tag
        for link in links:
            if not link.excluded:
                samples.add(asker, link.anchor, link.range)
    return samples


def baselines(messages: Iterable[Message], settings: Settings) -> tuple[list[Baseline], list[str]]:
    """The links, less `range_bias`, and the tags that were left out because they move."""
    samples = _read(messages, settings)
    summaries = {pair: _summarize(samples.by_pair[pair].items) for pair in sorted(samples.by_pair)}
    scatters = [one.scatter for one in summaries.values() if one.samples > _POOLING]
    typical = float(np.median(scatters)) if scatters else settings.range_sigma

    limit = max(_MOVING_SCATTER, 4 * typical)
    moving = [
        name
        for name in sorted({name for pair in summaries for name in pair} - samples.answerers)
        if np.median([one.scatter for pair, one in summaries.items() if name in pair]) > limit
    ]
    links = [
        Baseline(*pair, one.mean, _sigma(one, typical))
        for pair, one in summaries.items()
        if pair[0] not in moving and pair[1] not in moving
    ]
    return links, moving


def _summarize(samples: list[float]) -> _Summary:
    """The mean of the samples that lie near their median."""
    values = np.array(samples)
    deviations = np.abs(values - np.median(values))
    scatter = robust_sigma(deviations)
    near = values[deviations <= 4 * scatter + 0.02]  # radios that round give a scatter of zero
    return _Summary(float(near.mean()), scatter, len(near))


def _sigma(link: _Summary, typical: float) -> float:
    variance = (link.samples * link.scatter**2 + _POOLING * typical**2) / (link.samples + _POOLING)
    # A link that wanders far more than the others does so between paths, which no mean undoes.
    wandering = max(variance - (2 * typical) ** 2, 0.0)
    return math.sqrt(variance / link.samples + wandering)
