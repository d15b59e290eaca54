"""A diagnosis in words, for the terminal and for the report alike."""

import math
import statistics
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from cftwlas.site.calibrate.diagnosis import PLAIN_SIGMAS, Diagnosis, Move, Outcome
from cftwlas.site.calibrate.fitting import TruthUse

MOST_NAMED = 8  # ids in one sentence
ODD_BIAS_M = 0.45  # three times what radios of one make differ by


class Level(IntEnum):
    FAULT = 0  # positions are wrong or missing
    ADVICE = 1  # they could be better
    NOTE = 2


class Finding(NamedTuple):
    level: Level
    title: str  # what was seen
    advice: str  # the evidence, and what to do
    anchors: tuple[str, ...] = ()  # those at fault


def listing(ids: Iterable[str]) -> str:
    """'a', 'b' and 'c'."""
    names = [f"'{name}'" for name in ids]
    if len(names) > MOST_NAMED:
        names[MOST_NAMED - 1 :] = [f"{len(names) - MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def anchors_named(ids: Iterable[str]) -> str:
    names = list(ids)
    return f"{'anchor' if len(names) == 1 else 'anchors'} {listing(names)}"


def long_or_short(excess: float) -> str:
    return f"{abs(excess):.2f} m {'long' if excess > 0 else 'short'}"


def _misplaced_anchors(diagnosis: Diagnosis) -> Iterator[Finding]:
    unsure = {r.anchor.id for r in diagnosis.anchors if r.outcome is Outcome.MISPLACED}

    def finding(ids: tuple[str, ...], title: str, evidence: str) -> Finding:
        rivals = " or ".join(listing(one) for one in diagnosis.rivals if len(one) == len(ids))
        remedy = "Use the anchor file that `cftwlas calibrate` writes, which puts that right."
        if unsure.intersection(ids):
            remedy = "This drive cannot settle it: check on site, and correct the anchor file."
        title += f", or else {rivals}" if rivals else ""
        return Finding(Level.FAULT, title, f"{evidence}. {remedy}", ids)

    for pair in diagnosis.swapped:
        evidence = "The ranges of each fit the place listed for the other"
        yield finding(pair, f"Anchors {listing(pair)} seem swapped", evidence)
    for move in diagnosis.moved:
        title, place = _move(move)
        yield finding((move.anchor,), title, f"Its ranges put it at {place}")


def _move(move: Move) -> tuple[str, str]:
    axes = 2 if move.found[2] == move.listed[2] else 3
    found, listed = (
        ", ".join(f"{round(value, 2) + 0.0:.2f}" for value in point[:axes])
        for point in (move.found, move.listed)
    )
    spread = f" ± {max(move.sigma[:axes]):.2f}" if any(move.sigma) else ""
    place = f"({found}){spread} m, and the anchor file at ({listed})"
    if move.place_of:
        return f"Anchor '{move.anchor}' seems to be where '{move.place_of}' is listed", place
    distance = math.dist(move.found[:axes], move.listed[:axes])
    return (
        f"Anchor '{move.anchor}' seems to have moved by {distance:.{1 + (distance < 0.85)}f} m",
        place,
    )


def _erratic_anchors(diagnosis: Diagnosis) -> Iterator[Finding]:
    for result in diagnosis.anchors:
        if result.erratic and result.outcome is not Outcome.MISPLACED:
            seen = [f"{result.outliers:.0%} of them are far off"] if result.outliers > 0.05 else []
            if result.sigma > 1.5 * diagnosis.scatter:
                seen.append(
                    f"they scatter by {result.sigma:.2f} m, the others by {diagnosis.scatter:.2f} m"
                )
            yield Finding(
                Level.ADVICE,
                f"Anchor '{result.anchor.id}' gives erratic ranges",
                f"{(' and '.join(seen) or 'they fit worse than the rest').capitalize()}. "
                "Give it a clear line of sight, away from metal, and check that it stays in place.",
                (result.anchor.id,),
            )


def _odd_anchors(diagnosis: Diagnosis) -> Iterator[Finding]:
    """Those whose bias is far from the others': a shift that the drive saw from one side only."""
    sound = [r for r in diagnosis.anchors if r.outcome in (Outcome.SHOWN, Outcome.UNCLEAR)]
    for result in sound:
        gap = result.excess - statistics.median(r.excess for r in sound)
        # What is uncertain of all anchors alike drops out of the comparison.
        sigma = math.sqrt(max(result.excess_sigma**2 - diagnosis.common_sigma**2, 0.0))
        if abs(gap) > max(ODD_BIAS_M, PLAIN_SIGMAS * sigma):
            yield Finding(
                Level.FAULT,
                f"Anchor '{result.anchor.id}' reads {long_or_short(gap)} beside the others",
                "It may have moved, stand behind a wall, or have another antenna delay. "
                "Check its place; if that is right, `cftwlas calibrate` takes the difference out.",
                (result.anchor.id,),
            )


def _no_fit(diagnosis: Diagnosis) -> Iterator[Finding]:
    if diagnosis.cycles and not diagnosis.fits:
        yield Finding(
            Level.FAULT,
            "The ranges do not fit the anchor file",
            f"The best fit leaves them {diagnosis.scatter:.2f} m off. Check that the file is "
            "this site's and in metres, and the settings height, tick_period and counter_bits. "
            "If the radios are really this noisy, set their sigmas. If half of the anchors were "
            "blocked, drive again when the site is quiet.",
        )


def _truth_misfit(diagnosis: Diagnosis) -> Iterator[Finding]:
    if diagnosis.truth is TruthUse.NO_OVERLAP:
        yield Finding(
            Level.ADVICE,
            "The truth does not cover the log",
            "It needs the same clock, the same tag, and positions at most 0.3 s apart. "
            "`cftwlas align` finds time_offset.",
        )
    elif diagnosis.truth is TruthUse.NO_FIT and diagnosis.fits:
        yield Finding(
            Level.ADVICE,
            "The truth does not agree with the ranges",
            "It is likely in another frame, on another clock, or not of the antenna. "
            "`cftwlas align` finds site_pose and time_offset.",
        )
    elif diagnosis.truth is TruthUse.USED_WITHOUT_HEIGHT:
        yield Finding(
            Level.NOTE,
            "The truth's heights are not the antenna's",
            "Only its x and y agree with the ranges. Set height if the antenna's is fixed.",
        )


def findings(diagnosis: Diagnosis) -> list[Finding]:
    kinds = _no_fit, _misplaced_anchors, _odd_anchors, _erratic_anchors, _truth_misfit
    return [finding for kind in kinds for finding in kind(diagnosis)]


def why_unclear(diagnosis: Diagnosis) -> str:
    """Why a drive that fits shows no biases, and what would."""
    if diagnosis.rivals:
        return "It is not certain which anchor is misplaced, if any. Settle that first."
    reason = (
        "The tag hardly moved, and from one spot biases look like a shift of the tag."
        if diagnosis.parked
        else "On this path biases look too much like a shift of the track."
    )
    return f"{reason} Drive among the anchors, near each of them, or give --truth."
