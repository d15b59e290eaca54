"""`cftwlas calibrate`: the anchor file again, with each anchor's `bias` and `sigma`."""

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from cftwlas.cli.options import add_log, add_settings, add_truth, read_inputs
from cftwlas.cli.progress import bar, reading, say
from cftwlas.cli.solve import NO_POSITION, past_limit
from cftwlas.records import MAX_ANCHORS, MAX_ID_LENGTH, MAX_TAGS, NS_PER_S, Anchor, Message
from cftwlas.settings import Settings

if TYPE_CHECKING:
    from cftwlas.site.calibrate.diagnosis import Diagnosis
    from cftwlas.site.calibrate.drive import Sampler

_AT_ONCE_NS = 2 * NS_PER_S  # a tag that is silent for longer leaves its place to another


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log(parser, "A log or a bag of a drive among the anchors.")
    add_truth(parser, "Where the tag or the robot was, if known")
    parser.add_argument("--out", metavar="FILE", required=True, help="The new anchor file.")
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    from cftwlas.files.anchors import write_anchors
    from cftwlas.site.calibrate import words
    from cftwlas.site.calibrate.diagnosis import diagnose
    from cftwlas.site.calibrate.truth import truth_on_site
    from cftwlas.site.truths import OF_BASE

    settings, anchors, truths = read_inputs(args)
    sampler, first_tag = _sample(args, anchors, settings)
    true = [truth_on_site(truth, settings, settings.tag_id or first_tag) for truth in truths]
    with bar("fitting") as done:
        diagnosis = diagnose(sampler, anchors, settings, true, done)
    if diagnosis.truth.used and truths[diagnosis.reading].of_base:
        say(OF_BASE)

    if diagnosis.fits:
        write_anchors(args.out, diagnosis.calibrated())
        _say_table(diagnosis)
    for finding in words.findings(diagnosis):
        kind = "note" if finding.level is words.Level.NOTE else "warning"
        say(f"{kind}: {finding.title}. {finding.advice}")
    if not diagnosis.fits:
        why = "" if diagnosis.cycles else ": " + _why_no_cycles(sampler, anchors, settings)
        say(f"nothing was calibrated, and {args.out} was not written{why}")
        return NO_POSITION
    _say_outcome(diagnosis, settings, args.out)
    return 0


def _sample(
    args: argparse.Namespace, anchors: Sequence[Anchor], settings: Settings
) -> "tuple[Sampler, str]":
    """The log's cycles, and the first tag heard."""
    from cftwlas.frontend.ranging import measure_log
    from cftwlas.results import Counts
    from cftwlas.site.calibrate.drive import Sampler
    from cftwlas.site.calibrate.words import listing

    sampler, first_tag = Sampler(anchors, subtract_bias=True), None
    offset_ns = round(settings.time_offset * NS_PER_S)
    counts, unknown = Counts(), set[str]()
    for cycle, links in measure_log(_served(args, anchors, settings, unknown), settings, counts):
        if counts.over_limit:
            raise past_limit(args.log)
        tag = cycle.answers[0].tag
        first_tag = tag if first_tag is None else first_tag
        sampler.add(tag, cycle.time_ns + offset_ns, links)
    if unknown:
        say(f"warning: not in the anchor file, and ignored: {listing(sorted(unknown))}")
    return sampler, first_tag or ""


def _served(
    args: argparse.Namespace, anchors: Sequence[Anchor], settings: Settings, unknown: set[str]
) -> Iterator[Message]:
    """The answers that `solve` would use, within its limits. Other anchors go into `unknown`."""
    listed, tags = {anchor.id for anchor in anchors}, set(settings.tags)
    heard: dict[str, int] = {}  # each tag's latest time
    for message in reading(args, settings, anchors):
        kept = []
        for answer in message if isinstance(message, list) else [message]:
            if tags and answer.tag not in tags:
                continue
            if max(len(answer.tag), len(answer.anchor)) > MAX_ID_LENGTH:
                raise past_limit(args.log)
            if answer.anchor in listed:
                kept.append(answer)
                heard[answer.tag] = answer.time_ns
            elif len(unknown) < MAX_ANCHORS:
                unknown.add(answer.anchor)
            if len(heard) > MAX_TAGS:
                heard = {tag: at for tag, at in heard.items() if answer.time_ns - at <= _AT_ONCE_NS}
                if len(heard) > MAX_TAGS:
                    raise past_limit(args.log)
        if kept:
            yield kept if isinstance(message, list) else message


def _why_no_cycles(sampler: "Sampler", anchors: Sequence[Anchor], settings: Settings) -> str:
    if not sampler.cycles:
        return "the log has no cycle of these anchors" + (" and tags" if settings.tags else "")
    if not any(sampler.answers):
        return "the log has no possible range from these anchors; check the ids and tick_period"
    if anchors[0].z is None or settings.height is not None:
        return "too few cycles hear three anchors or more; drive for longer, or give --truth"
    return "too few cycles hear four anchors or more; drive for longer, or give --height or --truth"


def _say_table(diagnosis: "Diagnosis") -> None:
    from cftwlas.site.calibrate.diagnosis import Outcome

    width = max(len("anchor"), *(len(result.anchor.id) for result in diagnosis.anchors))
    say(f"{'anchor':{width}}   ranges   bias, m       ±   sigma, m")
    for result, row in zip(diagnosis.anchors, diagnosis.calibrated()):
        if result.outcome is Outcome.SHOWN:
            sigma = "left alone" if math.isnan(result.sigma) else f"{row.sigma:8.3f}"
            cells = f"{row.bias:+7.3f}   {result.excess_sigma:5.3f}   {sigma}"
        else:
            cells = f"left alone: {result.outcome.value}"
        say(f"{row.id:{width}}  {result.answers:7}   {cells}")


def _say_outcome(diagnosis: "Diagnosis", settings: Settings, out: str) -> None:
    from cftwlas.site.calibrate.diagnosis import Outcome
    from cftwlas.site.calibrate.words import long_or_short, why_unclear

    shown = sum(result.outcome is Outcome.SHOWN for result in diagnosis.anchors)
    if not shown:
        say(f"warning: This drive cannot show the biases. {why_unclear(diagnosis)}")
        if diagnosis.common_is_plain:
            say(
                f"note: On average the ranges read {long_or_short(diagnosis.common)}; until then, "
                f"set range_bias to {settings.range_bias + diagnosis.common:.2f}."
            )
        say(f"wrote {out}, with every anchor left alone")
        return
    if settings.range_bias:
        say(f"note: The biases add to range_bias; keep that at {settings.range_bias:g}.")
    how = "with" if diagnosis.truth.used else "without"
    say(f"wrote {out}: {shown} of {len(diagnosis.anchors)} anchors calibrated, {how} truth")
