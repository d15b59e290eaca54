"""`cftwlas calibrate`: the anchor file again, with each anchor's errors and its true place."""

import argparse
import math
from collections.abc import Sequence

from cftwlas.cli import NO_RESULT
from cftwlas.cli.drives import sampled
from cftwlas.cli.options import read_inputs
from cftwlas.cli.progress import bar, say
from cftwlas.errors import listed
from cftwlas.files.anchors import write_anchors
from cftwlas.records import Anchor
from cftwlas.settings import Settings
from cftwlas.site.calibrate import words
from cftwlas.site.calibrate.diagnosis import Diagnosis, Outcome, diagnose, sampler_for
from cftwlas.site.calibrate.words import long_or_short, why_unclear
from cftwlas.site.drive import Sampler
from cftwlas.site.truths import OF_BASE, on_site


def run(args: argparse.Namespace) -> int:

    settings, anchors, truths = read_inputs(args)
    sampler = sampled(args, settings, sampler_for(anchors), anchors)
    true = [
        on_site(one, settings, settings.tag_id or "".join(sampler.tags()[:1])) for one in truths
    ]
    with bar("fitting") as done:
        diagnosis = diagnose(sampler, anchors, settings, true, done, raw=True)
    if diagnosis.truth.used and truths[diagnosis.reading].of_base:
        say(OF_BASE)

    if diagnosis.fits:
        write_anchors(args.out, diagnosis.calibrated())
        _say_table(diagnosis, anchors)
    for finding in words.findings(diagnosis):
        kind = "note" if finding.level is words.Level.NOTE else "warning"
        say(f"{kind}: {finding.title}. {finding.advice}")
    for name, why in list(diagnosis.unplaced.items())[: words.MOST_NAMED]:
        say(f"warning: '{name}' is not in the anchor file, and was not added: {why}")
    if not diagnosis.fits:
        why = "" if diagnosis.cycles else ": " + _why_no_cycles(sampler, anchors, settings)
        say(f"nothing was calibrated, and {args.out} was not written{why}")
        return NO_RESULT
    _say_outcome(diagnosis, settings, args.out)
    return 0


def _why_no_cycles(sampler: Sampler, anchors: Sequence[Anchor], settings: Settings) -> str:
    if not any(sampler.answers[anchor.id] for anchor in anchors):
        heard = f", only from {listed(list(sampler.answers))}" if sampler.answers else ""
        return f"the log has no range from these anchors{heard}; check ids, tags and tick_period"
    if anchors[0].z is None or settings.height is not None:
        return "too few cycles hear three anchors or more; drive for longer, or give --truth"
    return "too few cycles hear four anchors or more; drive for longer, or give --height or --truth"


def _say_table(diagnosis: Diagnosis, anchors: Sequence[Anchor]) -> None:

    width = max(len("anchor"), *(len(result.anchor.id) for result in diagnosis.anchors))
    before = {anchor.id: anchor for anchor in anchors}
    say(f"{'anchor':{width}}   ranges   bias, m       ±   sigma, m   changed")
    for result, row in zip(diagnosis.anchors, diagnosis.calibrated()):
        cells, was = f"left alone: {result.outcome.value}", before.get(row.id)
        if result.outcome is Outcome.SHOWN:
            sigma = "" if math.isnan(result.sigma) else f"{row.sigma:.3f}"
            change = f"bias by {row.bias - was.bias:+.3f}" if was else "added"
            cells = f"{row.bias:+7.3f}   {result.excess_sigma:5.3f}   {sigma:>8}   {change}"
        if was is None or was[1:4] != row[1:4]:
            cells += f"; {f'from {_place(was)} to' if was else 'at'} {_place(row)}"
        say(f"{row.id:{width}}  {result.answers:7}   {cells}")


def _place(anchor: Anchor) -> str:
    return f"({', '.join(f'{value:.2f}' for value in anchor[1:4] if value is not None)})"


def _say_outcome(diagnosis: Diagnosis, settings: Settings, out: str) -> None:

    shown = sum(result.outcome is Outcome.SHOWN for result in diagnosis.anchors)
    if not shown:
        say(f"warning: This drive cannot show the biases. {why_unclear(diagnosis)}")
        if diagnosis.common_is_plain:
            say(
                f"note: On average the ranges read {long_or_short(diagnosis.common)}; until then, "
                f"set range_bias to {settings.range_bias + diagnosis.common:.2f}."
            )
        say(f"wrote {out}, with every bias left alone")
        return
    if abs(diagnosis.scale) >= 0.001:
        say(f"range_scale changed by {diagnosis.scale:+.1%} of the distance")
    if settings.range_bias:
        say(f"note: The biases add to range_bias; keep that at {settings.range_bias:g}.")
    how = "with" if diagnosis.truth.used else "without"
    say(f"wrote {out}: {shown} of {len(diagnosis.anchors)} anchors calibrated, {how} truth")
