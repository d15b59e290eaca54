"""The page: the verdict first, then the evidence. It loads nothing and runs no script."""

import statistics
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone

from cftwlas import __version__
from cftwlas.results import Counts, dropped_answers
from cftwlas.settings import PATHS, SPECS, Settings
from cftwlas.site.calibrate.diagnosis import Diagnosis
from cftwlas.site.calibrate.words import Finding, Level
from cftwlas.site.report import sections
from cftwlas.site.report.charts import TimeAxis
from cftwlas.site.report.findings import verdict
from cftwlas.site.report.markup import Child, Html, duration, element, metres, percent, prose
from cftwlas.site.report.site_map import site_map
from cftwlas.site.report.style import STYLE
from cftwlas.site.report.summary import Summary

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
UNIX_TIMES_S = (1e9, 4e9)  # from 2001 to 2096; other times count from some start of their own
_LOOKS = {Level.FAULT: "fault", Level.ADVICE: "advice", Level.NOTE: "note"}
_LABELS = {Level.FAULT: "Fix", Level.ADVICE: "Improve", Level.NOTE: "Note"}


def page(
    name: str, summary: Summary, diagnosis: Diagnosis, found: Sequence[Finding], counts: Counts
) -> str:
    looks = _anchor_looks(summary, diagnosis, found)
    parts: dict[str, Child] = {"Track": site_map(summary, diagnosis, looks)}
    if summary.cycles:
        period = statistics.median(record.period for record in summary.tags.values())
        axis = TimeAxis.over(summary.span, period)
        if summary.accuracy:
            parts["Errors"] = sections.errors(summary.accuracy, axis)
        parts["Availability"] = sections.availability(summary, axis)
        parts["Integrity"] = sections.integrity(summary, axis)
        parts["Anchors"] = sections.anchors(summary, diagnosis, looks, axis)
        parts["Clock"] = sections.clock(summary, axis)
    if summary.anchor_clocks:
        parts["Network"] = sections.network(summary)
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("meta", http_equiv="Content-Security-Policy", content=POLICY),
        element("title", f"UWB report on {name}"),
        element("link", rel="icon", href="data:,"),
        element("style", Html(STYLE)),
    )
    links = (element("a", title, href=f"#{title.lower()}") for title in parts)
    evidence = (
        element("section", element("h2", title), contents, id=title.lower())
        for title, contents in parts.items()
    )
    body = element(
        "body", _header(name, summary, found), element("nav", links), element("main", evidence),
        element("footer", _footer(summary, counts)),
    )  # fmt: skip
    return "<!DOCTYPE html>\n" + element("html", head, body, lang="en") + "\n"


def _anchor_looks(
    summary: Summary, diagnosis: Diagnosis, found: Sequence[Finding]
) -> dict[str, str]:
    looks = {
        name: "good" if diagnosis.fits and record.answers.count else "idle"
        for name, record in summary.anchors.items()
    }
    for finding in reversed(found):
        if finding.level is not Level.NOTE:
            looks.update(dict.fromkeys(finding.anchors, _LOOKS[finding.level]))
    return looks


def _header(name: str, summary: Summary, found: Sequence[Finding]) -> Html:
    worst = found[0].level if found else Level.NOTE
    headline, lead = element("h1", prose(verdict(found))), None
    if worst is Level.FAULT:  # whose title is the verdict
        lead, found = element("p", prose(found[0].advice), class_="lead"), found[1:]
    items = (
        element(
            "li",
            element("h3", element("span", _LABELS[f.level], class_="state"), " ", prose(f.title)),
            element("p", prose(f.advice)) if f.advice else None,
            class_=_LOOKS[f.level],
        )
        for f in found
    )
    figures = (
        element("div", element("dt", label, class_="soft"), element("dd", value))
        for value, label in _figures(summary)
    )
    return element(
        "header",
        element("p", f"UWB report on {name}{_when(summary.start)}", class_="soft"),
        headline,
        lead,
        element("ol", items, class_="findings") if found else None,
        element("dl", figures, class_="figures"),
        class_="good" if worst is Level.NOTE else _LOOKS[worst],
    )


def _when(start: float) -> str:
    if not UNIX_TIMES_S[0] < start < UNIX_TIMES_S[1]:
        return ""
    return f", from {datetime.fromtimestamp(start, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def _figures(summary: Summary) -> Iterator[tuple[str, str]]:
    cycles, tags = summary.cycles, len(summary.tags)
    yield duration(summary.span), f"{cycles:,} cycles of {tags:,} tag{'' if tags == 1 else 's'}"
    heard = sum(record.answers.count > 0 for record in summary.anchors.values())
    yield f"{heard} of {len(summary.anchors)}", "anchors heard"
    if cycles:
        yield percent(summary.fixes / cycles), "of cycles gave a position"
        yield percent(summary.tracked / cycles), "of cycles were tracked"
    if summary.accuracy and (score := summary.accuracy.tracked.score()).scored:
        yield metres(score.rmse_2d), "2D RMSE of the track"
    elif summary.sigma.count:
        yield metres(summary.sigma.mean), "2D error that a cycle claims"
    if summary.protection.count:
        yield metres(summary.protection.mean), "mean protection level"


def _footer(summary: Summary, counts: Counts) -> Iterator[Html]:
    if kinds := dropped_answers(counts):
        yield element("p", f"Answers dropped: {kinds}.")
    if summary.splices:
        yield element("p", f"Jumps in the log's time, cut from the charts: {summary.splices:,}.")
    defaults = Settings()
    changed = ", ".join(
        f"{name} {value}"
        for name in SPECS
        if (value := getattr(summary.settings, name)) != getattr(defaults, name)
        and name not in PATHS
    )
    settings = f"these settings changed: {changed}" if changed else "its default settings"
    yield element("p", f"Made by cftwlas {__version__} with {settings}.")
