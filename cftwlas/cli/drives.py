"""Reads the logs of a drive for the commands that fit it."""

import argparse
from collections.abc import Iterator, Sequence

from cftwlas.cli.logs import past_limit, reading
from cftwlas.frontend.ranging import measure_log
from cftwlas.records import MAX_ID_LENGTH, MAX_TAGS, NS_PER_S, Anchor, Message
from cftwlas.results import Counts
from cftwlas.settings import Settings
from cftwlas.site.drive import Sampler

_AT_ONCE_NS = 2 * NS_PER_S  # a tag that is silent for longer leaves its place to another


def sampled(
    args: argparse.Namespace, settings: Settings, sampler: Sampler, anchors: Sequence[Anchor] = ()
) -> Sampler:
    """The sampler with the ranges, less `range_bias`, on the robot's clock."""
    counts, offset_ns = Counts(), round(settings.time_offset * NS_PER_S)
    for cycle, links in measure_log(_served(args, settings, anchors), settings, counts):
        if counts.over_limit:
            raise past_limit(args.log)
        sampler.add(cycle.answers[0].tag, cycle.time_ns + offset_ns, links)
    return sampler


def _served(
    args: argparse.Namespace, settings: Settings, anchors: Sequence[Anchor]
) -> Iterator[Message]:
    """The answers to the tags that `solve` would serve, within its limits."""
    tags, heard = set(settings.tags), dict[str, int]()  # each tag's latest time
    for message in reading(args, settings, anchors):
        answers = message if isinstance(message, list) else [message]
        answers = [answer for answer in answers if not tags or answer.tag in tags]
        for answer in answers:
            heard[answer.tag] = answer.time_ns
            if len(heard) > MAX_TAGS:
                heard = {tag: at for tag, at in heard.items() if answer.time_ns - at <= _AT_ONCE_NS}
            if len(heard) > MAX_TAGS or max(len(answer.tag), len(answer.anchor)) > MAX_ID_LENGTH:
                raise past_limit(args.log)
        if answers:
            yield answers if isinstance(message, list) else message
