"""What it costs to keep network time, as a site grows."""

import time

import numpy as np
from timing import table

from cftwlas.frontend.network import NetworkClock
from cftwlas.frontend.network_time import Stamp
from cftwlas.records import NS_PER_S, SPEED_IN_AIR
from cftwlas.simulation import simulate

SIDES = (4, 8, 12, 16)
SPACING = 10.0  # m; each anchor hears the eight around it
RATE = 10  # beacons a second from each
SECONDS = 10
QUERIES = 200


def site(side, seconds):
    anchors = {f"A{n}": [n % side * SPACING, n // side * SPACING, 3] for n in range(side**2)}
    radio = {"rate": RATE, "max_range": 1.5 * SPACING}
    return simulate("uplink", anchors=anchors, radio=radio, duration=seconds)


def row(side, seconds):
    run = site(side, seconds)
    packets = list(run.records(of_tags=False))
    clock, start = NetworkClock(run.anchors, run.settings), time.process_time()
    for packet in packets:
        clock.add(packet)
    spent = time.process_time() - start

    # Nine neighbours stamp one instant, as they would a blink.
    end_ns, counters = round(seconds * NS_PER_S), run.world.anchor_counters
    names = [f"A{x + y * side}" for x in range(3) for y in range(3)]
    stamps = [Stamp(name, counters[name].ticks(end_ns), end_ns) for name in names]
    scatter = np.std(clock.times(stamps).metres, ddof=1) / SPEED_IN_AIR * NS_PER_S
    start = time.process_time()
    for _ in range(QUERIES):
        clock.times(stamps)
    query = (time.process_time() - start) / QUERIES
    links = len({frozenset(packet[1:3]) for packet in packets})
    return [
        side**2,
        links,
        f"{spent / seconds:.0%}",
        1e6 * spent / len(packets),
        1e6 * query,
        scatter,
    ]


def report(scale):
    yield f"Anchors on a grid send {RATE} beacons a second, which the eight around them hear."
    header = [
        "anchors",
        "links",
        "of a core",
        "a packet, µs",
        "a blink's stamps, µs",
        "scatter, ns",
    ]
    yield table(header, (row(side, max(SECONDS * scale, 2)) for side in SIDES))
