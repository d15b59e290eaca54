"""A two-way cycle on network time, where it is the paper's problem: the anchors share a clock."""

import math

import numpy as np

from cftwlas.estimator.layout import Layout
from cftwlas.frontend.clock_filter import Counter
from cftwlas.frontend.cycles import Cycle
from cftwlas.frontend.network_time import AnchorClocks, Stamp
from cftwlas.frontend.ranging import Measured, Stamped
from cftwlas.frontend.synchrony import Shared, on_one_line, table_of
from cftwlas.records import SPEED_IN_AIR, Exchange
from cftwlas.solver.model import DELAY


def on_network_time(
    measured: Measured, cycle: Cycle, clocks: AnchorClocks, counter: Counter, layout: Layout
) -> Shared | None:
    """The cycle, if three anchors put the tag's clock on one line.

    A link that knows its own drift keeps its range, since many cycles tell a drift better than one.
    The line gives the others theirs, and so a tag has a position in its very first cycle.
    """
    entries = [entry for entry in measured.stamped if entry.link.excluded != "impossible"]
    answers = [cycle.by_anchor[entry.link.anchor] for entry in entries]
    exchanges = [one for one in answers if isinstance(one, Exchange)]
    times = clocks.times(
        [
            Stamp(one.anchor, ticks, one.time_ns)
            for one in exchanges
            for ticks in (one.request_rx, one.response_tx)
        ]
    )
    rows = np.flatnonzero(times.settled.reshape(-1, 2).all(axis=1))
    if len(rows) < 3:
        return None
    dates = times.metres.reshape(-1, 2).tolist()
    stamped = [
        _restamped(entries[row], exchanges[row], times.origin, dates[row], counter) for row in rows
    ]
    # What the anchors' clocks have in common moves the line, and the rest scatters about it.
    covariance = times.covariance[np.ix_(2 * rows, 2 * rows)]
    common = max(float(covariance.mean()), 0.0)
    scatter = max(float(covariance.trace()) - len(rows) * common, 0.0) / (len(rows) - 1)
    table, settings = table_of(stamped, counter, layout), layout.settings
    table[:, DELAY] = [2 * (entry.reading.time_s - measured.time_s) for entry in stamped]
    sigma = math.hypot(math.sqrt(scatter), settings.anchor_sync_sigma)
    on_line, misfit, line = on_one_line(table, sigma, settings.speed_sigma)
    if not on_line or misfit == math.inf:
        return None

    fresh, levers = {}, {}
    for link, reading, half_sum, delay, *_ in (stamped[row] for row in on_line):
        if link.excluded:
            distance, sigma = half_sum - line.drift * delay / 2, math.sqrt(reading.variance)
            fresh[link.anchor] = link._replace(range=distance, sigma=sigma, excluded="")
            levers[link.anchor] = delay / 2
    links = [fresh.get(link.anchor, link) for link in measured.links]
    line = line._replace(offset_variance=line.offset_variance + common)
    return Shared(links, table[on_line], line, stamped[0].reading.whole, levers, times.epoch)


def _restamped(
    entry: Stamped, exchange: Exchange, origin: int, dates: list[float], counter: Counter
) -> Stamped:
    """As if the anchor's counter showed network time: its stamps are `dates` m past `origin`."""
    heard, sent = dates
    counted = counter.elapsed(
        exchange.response_tx - exchange.request_rx, (sent - heard) / SPEED_IN_AIR
    )
    gain = (counted * SPEED_IN_AIR - (sent - heard)) / 2  # of its own counter, in half its reply
    whole, rest = divmod(heard, counter.tick_m)
    reading = entry.reading._replace(
        whole=counter.signed(exchange.request_tx - origin - int(whole)),
        rest=entry.reading.rest + gain - rest,
    )
    return entry._replace(reading=reading, half_sum=entry.half_sum + gain)
