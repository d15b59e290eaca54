"""What is wrong with a log, in the order in which to put it right."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cftwlas.results import Status
from cftwlas.site.calibrate import words
from cftwlas.site.calibrate.diagnosis import Diagnosis, Outcome
from cftwlas.site.calibrate.fitting import TruthUse
from cftwlas.site.calibrate.words import Finding, Level, anchors_named, long_or_short
from cftwlas.site.report.markup import capital, duration, metres, percent
from cftwlas.site.report.summary import Summary

FEW_FIXES, MANY_FIXES = 0.6, 0.95  # shares of the cycles
MUCH_UNCHECKED = 0.25  # of the positions
MANY_EXCLUSIONS = 0.1  # of an anchor's answers
LEAST_EXCLUSIONS = 10
LONG_GAP_S = 2.0  # a robot at walking pace is a few metres on
WORTH_CALIBRATING_M = 0.08  # RMS of the biases; below a range's own noise there is little to gain
WEAK_GEOMETRY = 5.0  # a position's error over a range's
ONE_HEIGHT_M = 0.3  # between tags' mean heights
HONEST_SHARE = 0.85  # of the positions whose 95 % ellipse holds the truth

_WHY_NO_POSITION = {
    Status.TOO_FEW_ANCHORS: "heard too few anchors. Add anchors or clear their view where the map "
    "has red dots.",
    Status.BAD_GEOMETRY: "heard anchors that stand in a line or a cluster. `cftwlas coverage` "
    "shows where another would help.",
    Status.INCONSISTENT: "had ranges that contradict each other: look at the anchors below.",
}


def findings(summary: Summary, diagnosis: Diagnosis) -> list[Finding]:
    """Causes come before the symptoms that they may explain."""
    fitted = [*words.findings(diagnosis), *_calibration(diagnosis)]
    if not diagnosis.cycles and (summary.one_way or "no_network" in summary.notices):
        fitted = []  # the fit of the whole log takes ranges, and there are none
    told = list(_notices(summary, diagnosis, _has_fault(fitted)))
    # Where nothing fits, the localizer may know why: a unit, or a setting.
    found = [*fitted, *told] if diagnosis.fits else [*told, *fitted]
    found += [*_unheard(summary), *_untied(summary)]
    # With a wrong anchor file, exclusions and gaps would point at anchors that are sound.
    if not _has_fault(fitted):
        found += _exclusions(summary, {anchor for f in found for anchor in f.anchors})
        found += [*_gaps(summary), *_quality(summary), *_honesty(summary, diagnosis)]
    found += _availability(summary, explained=_has_fault(found))
    return sorted(found, key=lambda finding: finding.level)


def _has_fault(found: Sequence[Finding]) -> bool:
    return any(finding.level is Level.FAULT for finding in found)


def verdict(found: Sequence[Finding]) -> str:
    if found and found[0].level is Level.FAULT:
        return f"Fix this first: {found[0].title}"
    if found and found[0].level is Level.ADVICE:
        return "It works, and could be better"
    return "Nothing to fix"


def _calibration(diagnosis: Diagnosis) -> Iterator[Finding]:
    shown = np.array([r.excess for r in diagnosis.anchors if r.outcome is Outcome.SHOWN])
    advice = "Run `cftwlas calibrate` on this log" if shown.size else (
        "Drive among the anchors, run `cftwlas calibrate` on that log"
    )  # fmt: skip
    advice += ", and use the anchor file that it writes."
    if diagnosis.common_is_plain and abs(diagnosis.common) > WORTH_CALIBRATING_M:
        grave = abs(diagnosis.common) > words.ODD_BIAS_M / 2 + diagnosis.scatter
        title = f"The ranges read {long_or_short(diagnosis.common)} on average"
        yield Finding(Level.FAULT if grave else Level.ADVICE, title, advice)
    elif shown.size and np.sqrt(np.mean(shown**2)) > WORTH_CALIBRATING_M:
        title = f"The anchors' biases run from {metres(shown.min(), True)} to "
        yield Finding(Level.ADVICE, title + metres(shown.max(), True), advice)
    elif any(result.outcome is Outcome.UNCLEAR for result in diagnosis.anchors):
        title = "This log cannot show whether the anchors are calibrated"
        yield Finding(Level.NOTE, title, words.why_unclear(diagnosis))


def _notices(summary: Summary, diagnosis: Diagnosis, fault_found: bool) -> Iterator[Finding]:
    # The localizer guesses, from a few seconds, at what the fit of the whole log has settled.
    settled = {"suspect_anchor", "uncalibrated"} if diagnosis.cycles or summary.one_way else set()
    settled |= {"no_fix"} if diagnosis.fits and fault_found else set()
    starved = summary.fixes < FEW_FIXES * summary.cycles or not summary.cycles
    for key, notices in summary.notices.items():
        if key in settled or key == "anchor_clocks":  # which the clock's section gives
            continue
        if key == "range_bias":  # each of its steps was said
            title = notices[-1].text.replace("range_bias:", "The range bias is")
            yield Finding(Level.NOTE, title, "Set range_bias to overrule them.")
            continue
        for notice in notices:
            grave = starved and key in ("no_fix", "no_network", "unknown_anchor", "malformed")
            level = Level.FAULT if grave else Level.ADVICE if notice.warning else Level.NOTE
            text = (
                notice.text.partition("': ")[2] or notice.text if key == "no_fix" else notice.text
            )
            # A title ends at the first colon or semicolon that is not within an id's quotes.
            split = re.match(r"((?:'.*?'(?!\w)|[^:;])*)[:;] (.*)", text)
            title, advice = (split[1], split[2] + ".") if split else (text, "")
            yield Finding(level, capital(title), capital(advice))


def _unheard(summary: Summary) -> Iterator[Finding]:
    for name, record in summary.anchors.items():
        if record.answers.count and record.missed > LONG_GAP_S:
            yield Finding(
                Level.ADVICE,
                f"Anchor '{name}' was silent with a tag near it",
                f"Farther anchors answered for {duration(record.missed)} while it did not. It was "
                f"last heard {duration(record.last_heard)} into the log. "
                "Check its power, and what stands in its way.",
                (name,),
            )
    unheard = tuple(name for name, record in summary.anchors.items() if not record.answers.count)
    if unheard and len(unheard) < len(summary.anchors):
        near = any(summary.anchors[name].missed for name in unheard)
        yield Finding(
            Level.ADVICE if near or len(unheard) <= len(summary.anchors) / 4 else Level.NOTE,
            f"Nothing was heard from {anchors_named(unheard)}",
            "Unless the tag stayed out of range, check the power and the id.",
            unheard,
        )


def _untied(summary: Summary) -> Iterator[Finding]:
    clocks = [one for one in summary.anchor_clocks if summary.anchors[one.anchor].answers.count]
    if loose := tuple(clock.anchor for clock in clocks if clock.state != "settled"):
        title = f"Network time does not reach {anchors_named(loose)}"
        yield Finding(Level.ADVICE, title, "Each anchor must hear another, or be heard.", loose)
    if restarted := tuple(clock.anchor for clock in clocks if clock.restarts):
        title = f"The clock of {anchors_named(restarted)} started afresh"
        yield Finding(Level.NOTE, title, "That is a reboot, or a long silence.", restarted)


def _exclusions(summary: Summary, named: set[str]) -> Iterator[Finding]:
    for name, record in summary.anchors.items():
        share = record.exclusions / max(record.answers.count, 1)
        if name in named or record.exclusions < LEAST_EXCLUSIONS:
            continue
        if share > MANY_EXCLUSIONS:
            title = f"Anchor '{name}' was left out of {percent(share)} of its cycles"
        elif record.longest_ban > LONG_GAP_S:
            title = f"Anchor '{name}' was left out for {duration(record.longest_ban)} on end"
        else:
            continue
        advice = "Its chart shows when. Ranges that read long point to an obstruction."
        yield Finding(Level.ADVICE, title, advice, (name,))


def _availability(summary: Summary, explained: bool) -> Iterator[Finding]:
    if not summary.cycles:
        advice = "Check the ids in the anchor file, and the setting tags."
        yield Finding(Level.FAULT, "The log has no answer from these anchors and tags", advice)
        return
    share = summary.fixes / summary.cycles
    if share < MANY_FIXES:
        status = max(_WHY_NO_POSITION, key=lambda status: summary.statuses[status].count)
        count = summary.statuses[status].count
        explained &= status is not Status.TOO_FEW_ANCHORS or not share
        advice = f"{count:,} of {summary.cycles:,} cycles {_WHY_NO_POSITION[status]}"
        advice += _known_height(summary) if status is Status.TOO_FEW_ANCHORS else ""
        yield Finding(
            Level.FAULT if share < FEW_FIXES else Level.ADVICE,
            f"{percent(1 - share)} of the cycles gave no position" if share else
            "No cycle gave a position",
            "The faults above may be the cause." if explained else advice,
        )  # fmt: skip


def _known_height(summary: Summary) -> str:
    """One `height` for tags that are not at one would blame sound anchors."""
    if summary.flat or summary.settings.height is not None or summary.settings.heights:
        return ""
    heights = [record.height if record.fixes else np.nan for record in summary.tags.values()]
    if len(heights) == 1 or np.ptp(heights) < ONE_HEIGHT_M:
        return " Where the antenna's height is fixed, setting height saves one anchor."
    return " Where each tag keeps its own height, a file of them in heights saves one anchor."


def _gaps(summary: Summary) -> Iterator[Finding]:
    if not summary.fixes:
        return
    tag, record = max(summary.tags.items(), key=lambda item: item[1].longest_gap)
    if record.longest_gap > max(LONG_GAP_S, 5 * record.period):
        start = record.longest_gap_end - record.longest_gap
        yield Finding(
            Level.ADVICE,
            f"Tag '{tag}' had no position for {duration(record.longest_gap)}",
            f"That began {duration(start)} into the log. "
            "The availability chart shows whether it was heard meanwhile.",
        )


def _quality(summary: Summary) -> Iterator[Finding]:
    unchecked = summary.statuses[Status.UNCHECKED].count / max(summary.fixes, 1)
    if unchecked > MUCH_UNCHECKED:
        yield Finding(
            Level.ADVICE,
            f"{percent(unchecked)} of the positions could not be checked",
            "They had too few ranges to spare for a wrong one to be caught. Add an anchor."
            + _known_height(summary),
        )
    if summary.dilution.mean > WEAK_GEOMETRY:
        yield Finding(
            Level.ADVICE,
            f"The anchors' layout makes errors {summary.dilution.mean:.0f} times as large",
            "That is a position's horizontal error over a range's; among well-spread anchors it is "
            "about 1. Put anchors around the path: `cftwlas coverage` shows the gain beforehand.",
        )


def _honesty(summary: Summary, diagnosis: Diagnosis) -> Iterator[Finding]:
    if summary.accuracy is None or diagnosis.truth in (TruthUse.NO_FIT, TruthUse.NO_OVERLAP):
        return
    scores = summary.accuracy.alone.score(), summary.accuracy.tracked.score()
    held = min((score.held for score in scores if score.scored), default=1.0)
    if held < HONEST_SHARE:
        yield Finding(
            Level.ADVICE,
            f"The 95 % ellipse held the truth only {percent(held)} of the time",
            "A filter downstream would trust these positions too much. Calibrate, check the truth "
            "with `cftwlas align`, and only then raise the sigmas.",
        )
