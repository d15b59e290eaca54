"""`cftwlas report`: one HTML page on a log."""

import argparse
import os

from cftwlas.cli import NO_RESULT
from cftwlas.cli.logs import localize
from cftwlas.cli.options import read_inputs
from cftwlas.cli.progress import bar, say
from cftwlas.files.output import whole_file
from cftwlas.site.calibrate.diagnosis import diagnose
from cftwlas.site.report.findings import findings, verdict
from cftwlas.site.report.page import page
from cftwlas.site.report.summary import Summary
from cftwlas.site.truths import OF_BASE, on_site


def run(args: argparse.Namespace) -> int:

    settings, anchors, truths = read_inputs(args)
    summary = Summary(anchors, settings, truths)
    # Opened first, so that a path that cannot be written is refused before the long work.
    with whole_file(args.out) as stream:
        localizer, fixes = localize(args, anchors, settings, notify=summary.notify)
        for fix in fixes:
            summary.add(fix)
        summary.anchor_clocks = [one.clock for one in localizer.anchor_health(0) if one.clock]
        true = []
        if accuracy := summary.accuracy:
            true.append(on_site(accuracy.truth, settings, summary.tag or ""))
            if accuracy.truth.of_base:
                say(OF_BASE)
        with bar("checking the anchors") as done:
            diagnosis = diagnose(summary.sampler, anchors, settings, true, done)
        found = findings(summary, diagnosis)
        name = os.path.basename(os.path.normpath(args.log))
        stream.write(page(name, summary, diagnosis, found, localizer.counts))

    say(verdict(found))
    for number, finding in enumerate(found, 1):
        say(f"{number:3}. {finding.title}. {finding.advice}".rstrip())
    say(f"wrote {args.out}")
    return 0 if summary.fixes or summary.tracked else NO_RESULT
