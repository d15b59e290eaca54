"""What network time costs as a site grows, how many tags may blink, and each mode's accuracy."""

import time

import numpy as np
from network_modes import ONE_WAY, WIRED, ratio_to_bound
from robot import cpu_s
from ros.harness import Graph
from timing import table

# isort: split
from rclpy.serialization import serialize_message

from cftwlas.files.parcels import parcels
from cftwlas.frontend.network import NetworkClock
from cftwlas.frontend.network_time import Stamp
from cftwlas.records import NS_PER_S, SPEED_IN_AIR
from cftwlas.simulation import simulate
from cftwlas.simulation.export import write_site
from cftwlas_ros.conversions import ros_message
from cftwlas_ros.msg import Fix, ReceptionArray

SIDES = (4, 8, 12, 16)
SPACING = 10.0  # m; each anchor hears the eight around it
RATE = 10  # beacons a second from each
SECONDS = 10
QUERIES = 200
TAGS = 10
QUIET_S = 0.3  # for the node to finish


def site(side, seconds, **changes):
    anchors = {f"A{n}": [n % side * SPACING, n // side * SPACING, 3] for n in range(side**2)}
    radio = {"rate": RATE, "max_range": 1.5 * SPACING}
    return simulate("uplink", anchors=anchors, radio=radio, duration=seconds, **changes)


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


def play(publisher, node, records):
    """Publishes them in real time, a message for each packet. Returns the node's processor time."""
    lots = [
        (lot.records[0].time_ns, serialize_message(ros_message(lot))) for lot in parcels(records)
    ]
    start, before = time.monotonic(), cpu_s(node)
    for time_ns, data in lots:
        time.sleep(max(start + (time_ns - lots[0][0]) / NS_PER_S - time.monotonic(), 0))
        publisher.publish(data)
    time.sleep(QUIET_S)
    return cpu_s(node) - before


def blinking(seconds):
    """The node among 64 anchors: its share of a core with no tag, and what a blink adds."""
    corners = [(12, 12), (58, 12), (58, 58), (12, 58)]
    tags = [{"waypoints": [[x, y, 1] for x, y in corners], "count": TAGS}]
    run = site(8, 2 * seconds, tags=tags, parameters={"height": 1})
    half_ns = next(run.records()).time_ns + seconds * NS_PER_S
    with Graph() as graph:
        graph.environment.update(ROS_PYTHON_CHECK_FIELDS="0")
        node = graph.start("localizer", "--params-file", write_site(run.scenario, graph.folder))
        publisher, fixes = (
            graph.publisher(ReceptionArray, "reception_array"),
            graph.subscribe(Fix, "fix"),
        )
        graph.wait(lambda: "anchors, positions" in node.log, "the node")
        idle = play(publisher, node, (r for r in run.records(of_tags=False) if r.time_ns < half_ns))
        busy = play(publisher, node, (r for r in run.records() if r.time_ns >= half_ns))
        graph.wait(lambda: len(fixes) > 0.95 * TAGS * RATE * seconds, "the fixes")
    share, blink = idle / seconds, (busy - idle) / (TAGS * RATE * seconds)
    return ["node", f"{share:.0%}", 1e6 * blink, int((1 - share) / blink / RATE)]


def bounds(seconds):
    yield ["two-way", "", ratio_to_bound("network", seconds)]
    for mode in ONE_WAY:
        tied = "" if mode == "differences" else ratio_to_bound(mode, seconds)
        yield [mode, ratio_to_bound(mode, seconds, **WIRED), tied]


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
    yield table(
        [
            "node, 64 anchors",
            "of a core, with no tag",
            "a blink, µs",
            f"tags at {RATE} Hz on one core",
        ],
        [blinking(max(SECONDS * scale, 2))],
    )
    yield "Each cycle's 2D RMSE over the Cramér-Rao bound for perfect clocks, in white noise."
    yield table(["mode", "on one clock", "on network time"], bounds(max(200 * scale, 10)))
