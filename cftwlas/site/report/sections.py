"""The report's sections below the verdict. Each gives its contents, without its heading."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cftwlas.records import MAX_TAGS
from cftwlas.results import Status
from cftwlas.site.calibrate.diagnosis import AnchorResult, Diagnosis, Outcome
from cftwlas.site.report import charts
from cftwlas.site.report.charts import Scale, TimeAxis, chart, legend
from cftwlas.site.report.markup import (
    Child,
    Html,
    capital,
    duration,
    element,
    metres,
    percent,
    table,
)
from cftwlas.site.report.series import Series
from cftwlas.site.report.summary import Accuracy, AnchorRecord, Summary

OPEN_ANCHORS = 16  # charts beyond these are folded away
OPEN_TAGS = 12
NOTABLY_BLOCKED = 0.02  # of an anchor's ranges; half a percent are wild on any site

_STATUSES = {
    Status.OK: ("good", "ok"),
    Status.UNCHECKED: ("main", "unchecked"),
    Status.TOO_FEW_ANCHORS: ("idle", "too few anchors"),
    Status.BAD_GEOMETRY: ("advice", "bad geometry"),
    Status.INCONSISTENT: ("fault", "inconsistent"),
}
_STATES = {"fault": "fix", "advice": "check", "good": "fine", "idle": "not judged"}


def availability(summary: Summary, axis: TimeAxis) -> Iterator[Child]:
    cycles = axis.of(summary.heard)[0]
    scale, below, marks, keys = Scale(0, 100), np.zeros(axis.bins), [], []
    for status, (look, name) in _STATUSES.items():
        if count := summary.statuses[status].count:
            above = below + 100 * axis.of(summary.statuses[status])[0] / np.maximum(cycles, 1)
            marks.append(charts.bars(axis, scale, below, above, look))
            keys.append((f"box {look}", f"{name}: {percent(count / summary.cycles)}"))
            below = above
    yield element("h3", "Cycles by status, %")
    yield chart(axis, scale, marks, "Cycles by status over time", "low")
    yield legend(keys)
    yield _series("Anchors heard in a cycle", axis, summary.heard, 1, 1, from_zero=True)
    rows = [
        (
            tag, f"{record.cycles:,}", f"{1 / record.period:.3g}\u00a0Hz" if record.period else "–",
            percent(record.fixes / record.cycles), percent(record.tracked / record.cycles),
            duration(record.longest_gap),
        )
        for tag, record in sorted(summary.tags.items(), key=lambda t: t[1].fixes / t[1].cycles)
    ]  # fmt: skip
    header = "tag", "cycles", "rate", "with a position", "tracked", "longest gap"
    yield table("Tags", header, rows[:OPEN_TAGS])
    if rest := rows[OPEN_TAGS:]:
        yield _folded(f"{len(rest)} more tags", table("More tags", header, rest))
    if summary.more_tags:
        yield element("p", f"Only the first {MAX_TAGS:,} tags are listed.", class_="soft")


def integrity(summary: Summary, axis: TimeAxis) -> Iterator[Child]:
    limit = summary.settings.alert_limit
    _, mean, least, greatest = axis.of(summary.protection)
    alone = axis.of(summary.pose_protection)[1]
    text = "The horizontal error should pass the protection level in at most 1 cycle in 1,000."
    if summary.alerts.count:
        text += f" The track's was over alert_limit {percent(summary.alerts.mean)} of the time."
    yield element("p", text)
    top = np.fmin(np.fmax(np.fmax(mean, alone), limit), 4 * np.nanmedian(np.fmax(mean, limit)))
    scale = Scale.around(top, 0.1, from_zero=True)
    marks = (
        charts.line(axis, scale, alone, "idle"),
        charts.spread(axis, scale, mean, least, greatest),
        charts.line(axis, scale, np.full(axis.bins, limit), "dashed fault"),
    )
    yield element("h3", f"Protection level of tag '{summary.tag}', m")
    yield chart(axis, scale, marks, "Protection level over time")
    yield legend((("main", "track"), ("idle", "each cycle"), ("dashed fault", "alert_limit")))

    shares = {name: record.blocked.mean for name, record in summary.anchors.items()}
    blocked = [name for name, share in shares.items() if share >= NOTABLY_BLOCKED]
    if not blocked:
        limit_text = percent(NOTABLY_BLOCKED)
        yield element(
            "p", f"Every anchor had a clear view: under {limit_text} of its ranges seemed blocked."
        )
        return
    cards, whole = [], Scale(0, 100)
    for name in sorted(blocked, key=lambda name: -shares[name])[:OPEN_ANCHORS]:
        share = 100 * axis.of(summary.anchors[name].blocked)[1]
        bars = charts.bars(axis, whole, np.zeros(axis.bins), share, "advice")
        title = f"Anchor '{name}' seemed blocked: {percent(shares[name])} of its ranges"
        cards.append(element("div", element("h3", title), chart(axis, whole, [bars], title, "low")))
    yield element("div", cards, class_="cards")


def anchors(
    summary: Summary, diagnosis: Diagnosis, looks: Mapping[str, str], axis: TimeAxis
) -> Iterator[Child]:
    order = sorted(
        enumerate(diagnosis.anchors), key=lambda pair: list(_STATES).index(looks[pair[1].anchor.id])
    )
    # One scale for all, so that the anchor that stands out does so on the page.
    sizes = np.abs([axis.of(record.used)[2:] for record in summary.anchors.values()])
    usual = float(np.percentile(sizes[sizes >= 0], 95)) if (sizes >= 0).any() else 0.0
    limit = charts.round_step(max(1.4 * usual, 0.2))
    rows, cards = [], []
    for number, result in order:
        name = result.anchor.id
        record, look = summary.anchors[name], looks[name]
        state = element("span", _STATES[look], class_=f"state {look}")
        rows.append((element("a", name, href=f"#anchor-{number}"), state, *_cells(record, result)))
        drawing = _residuals(name, record, axis, Scale(-limit, limit))
        cards.append(
            element("div", element("h3", name, " ", state), drawing, id=f"anchor-{number}")
        )

    header = "anchor", "state", "answers", "excluded", "reads long by", "noise"
    yield table("Anchors", header, rows[:OPEN_ANCHORS])
    yield element(
        "p", "The last two columns are fitted to the whole log, beyond the biases already set. "
        "The charts show each range less the distance from its cycle's position, in metres; "
        "what lies beyond the scale is drawn at its edge.", class_="soft",
    )  # fmt: skip
    yield legend((
        ("main", "residual: mean, least and greatest"), ("dot fault", "residual when excluded"),
        ("box pale fault", "share excluded, of the full height"),
    ))  # fmt: skip
    yield element("div", cards[:OPEN_ANCHORS], class_="cards")
    if rest := cards[OPEN_ANCHORS:]:
        more = table("More anchors", header, rows[OPEN_ANCHORS:])
        yield _folded(f"{len(rest)} more anchors", more, element("div", rest, class_="cards"))


def _cells(record: AnchorRecord, result: AnchorResult) -> tuple[str, ...]:
    shown = result.outcome is Outcome.SHOWN
    excess = f"{metres(result.excess, True)} ± {result.excess_sigma:.2f}" if shown else "–"
    return f"{record.answers.count:,}", percent(record.answers.mean), excess, metres(result.sigma)


def _residuals(name: str, record: AnchorRecord, axis: TimeAxis, scale: Scale) -> Html:
    if not record.answers.count:
        return element("p", "Never heard.", class_="soft")
    _, mean, least, greatest = axis.of(record.used)
    excluded_share = axis.of(record.answers)[1]
    marks = (
        charts.bars(axis, Scale(0, 1), np.zeros(axis.bins), excluded_share, "pale fault"),
        charts.spread(axis, scale, mean, least, greatest),
        charts.dots(axis, scale, axis.of(record.excluded)[1], "fault"),
    )
    return chart(axis, scale, marks, f"Residuals and exclusions of anchor {name}", "low")


def clock(summary: Summary, axis: TimeAxis) -> Iterator[Child]:
    record = summary.clock
    if record.latest is None:
        why = "It takes the time stamps of two-way exchanges."
        yield element("p", f"This log gave no clock offset. {why}")
        return
    latest = record.latest
    against = f"anchor '{latest.reference}'" if latest.reference else "the anchors' shared clock"
    text = f"At the end, the clock of tag '{summary.tag}' less {against} was "
    text += f"{latest.offset:.10f}\u00a0s ± {1e9 * latest.offset_sigma:.2g}\u00a0ns."
    if record.epochs > 1:
        text += f" There were {record.epochs:,} epochs: each restart or new reference begins one."
    for notice in summary.notices.get("anchor_clocks", [])[-1:]:
        text = f"{capital(notice.text.removeprefix('anchor_clocks: '))}. {text}"
    yield element("p", text)
    since = "its epoch" if record.epochs > 1 else "the log"
    parts = (
        _series(f"Offset gained since {since} began, µs", axis, record.offset, 1e6, 0.01),
        _series("Drift, ppm", axis, record.drift, 1e6, 0.1),
    )
    yield element("div", parts, class_="cards")


def network(summary: Summary) -> Iterator[Child]:
    def shown(value: float, digits: int) -> str:
        return "–" if math.isnan(value) else f"{value:.{digits}f}"

    rows = [
        (
            one.anchor, one.state, shown(one.offset, 9), shown(1e9 * one.offset_sigma, 2),
            shown(1e6 * one.drift, 3), str(one.links), str(one.restarts),
        )
        for one in summary.anchor_clocks
    ]  # fmt: skip
    header = "anchor", "clock", "offset, s", "sigma, ns", "drift, ppm", "links", "restarts"
    yield element("p", "Each anchor's clock against network time, at the end of the log.")
    yield table("Anchors' clocks", header, rows[:OPEN_ANCHORS])
    if rest := rows[OPEN_ANCHORS:]:
        yield _folded(f"{len(rest)} more anchors", table("More clocks", header, rest))


def errors(accuracy: Accuracy, axis: TimeAxis) -> Iterator[Child]:
    scores = {"each cycle": accuracy.alone.score(), "track": accuracy.tracked.score()}
    if not any(score.scored for score in scores.values()):
        yield element("p", "No position has a truth at its time to be compared with.")
        return
    rows = [
        (
            name, metres(s.rmse_2d), metres(s.claimed_2d), metres(s.rmse_3d), metres(s.worst),
            percent(s.held), metres(s.protection), percent(s.passed), f"{s.scored:,}",
        )
        for name, s in scores.items()
    ]  # fmt: skip
    header = (
        "positions", "2D RMSE", "claimed", "3D RMSE", "worst", "in the 95 % ellipse",
        "median protection", "passed", "compared",
    )  # fmt: skip
    yield table("Errors", header, rows)
    if scores["track"].headings:
        degrees = math.degrees(scores["track"].heading_rms)
        yield element("p", f"The heading was {degrees:.1f}° off, RMS.")
    if accuracy.truth.of_base:
        yield element("p", "The truth is taken for the path of the robot's base.", class_="soft")
    (_, mean, least, greatest), claimed = axis.of(accuracy.error), axis.of(accuracy.claimed)[1]
    scale = Scale.around(np.fmax(greatest, claimed), 0.05, from_zero=True)
    marks = (
        charts.spread(axis, scale, mean, least, greatest),
        charts.line(axis, scale, claimed, "dashed idle"),
    )
    yield element("h3", f"Horizontal error of the track of tag '{accuracy.tag}', m")
    yield chart(axis, scale, marks, "Horizontal error over time")
    yield legend((("main", "error"), ("dashed idle", "reach of its 95 % ellipse")))


def _series(
    title: str, axis: TimeAxis, series: Series, unit: float, span: float, from_zero: bool = False
) -> Html | None:
    """A value's mean and extremes, times `unit`, on a scale of at least `span`."""
    if math.isnan(series.mean):
        return None
    mean, least, greatest = axis.of(series)[1:] * unit
    scale = Scale.around(mean, span, from_zero)
    marks = charts.spread(axis, scale, mean, least, greatest)
    return element("div", element("h3", title), chart(axis, scale, marks, title, "low"))


def _folded(label: str, *contents: Child) -> Html:
    return element("details", element("summary", label), contents)
