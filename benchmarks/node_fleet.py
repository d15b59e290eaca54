"""How many tags at 10 Hz the workers hold, and what other workers' messages cost them.

Each tag sends cycles of eight anchors on `toa_array`, and a subscriber takes `fix`. A count is held
if every cycle is answered, and the last one on time.
"""

import math
import random
import time

from node import KEEPING_UP_S, QUIET_S, record
from ros.harness import Graph
from timing import table

from cftwlas.simulation import load_scenario
from cftwlas.simulation.export import write_site
from cftwlas_ros.msg import Fix, TwoWayToaArray
from cftwlas_ros.workers import worker_of

RATE = 10  # cycles a second, of each tag
FLEET = 1000
IDS = [f"T{number:03}" for number in range(FLEET)]
LAP = [[4, 3, 1], [20, 3, 1], [20, 13, 1], [4, 13, 1]]
PHASES = 200  # cycles over which the tags are spread along the lap
WARM_UP = 10  # cycles, in which new tags get their tracks
TRIALS = 7  # of a search by halves, which then is good to 4 %


class Fleet:
    """Some of the workers of a fleet, and its radios."""

    def __init__(self, graph, scenario, recording, workers, started):
        self.recording, self.cycle = recording, 0
        self.own = [tag for tag in IDS if worker_of(tag, workers) in started]
        graph.environment.update(ROS_PYTHON_CHECK_FIELDS="0")
        site = "--params-file", write_site(scenario, graph.folder)
        for worker in started:
            name = "-r", f"__node:=worker_{worker}"
            graph.start("localizer", *site, *name, workers=workers, worker=worker, tag_id="-")
        self.input = graph.publisher(TwoWayToaArray, "toa_array", subscribers=len(started))
        self.fixes = graph.node.create_subscription(Fix, "fix", id, 4000, raw=True)
        graph.wait(lambda: self.play(self.own[:8], 1)[0] == 8, "the workers")

    def play(self, tags, cycles):
        """Returns the number of fixes, and how late the last was, in seconds."""
        slots = [(IDS.index(tag) * 37 % PHASES, tag.encode()) for tag in tags]
        start, received = time.time(), []
        for cycle in range(cycles):
            for slot, (phase, tag) in enumerate(slots):
                _, data = self.recording[(self.cycle + phase) % len(self.recording)]
                data = data.replace(IDS[0].encode(), tag)
                if (early := start + (cycle + slot / len(slots)) / RATE - time.time()) > 1e-3:
                    time.sleep(early)
                self.input.publish(data)
            self.cycle += 1
            received += self._taken()
        while time.sleep(QUIET_S) or (more := self._taken()):
            received += more
        return len(received), max(received, default=0) / 1e9 - start - cycles / RATE

    def _taken(self):
        messages = iter(lambda: self.fixes.handle.take_message(Fix, True), None)
        return [info["received_timestamp"] for _, info in messages]

    def most_held(self, cycles, among=0):
        """With `among`, other workers' tags fill the fleet up to that size."""
        low, high, most, others = 3, 400, 0, sorted({*IDS} - {*self.own})
        for _ in range(TRIALS):
            count = round(math.sqrt(low * high))
            tags = self.own[:count] + others[: max(among - count, 0)]
            random.Random(0).shuffle(tags)
            self.play(tags, WARM_UP)
            fixes, late_s = self.play(tags, cycles)
            held = fixes == count * cycles and late_s < 2 * KEEPING_UP_S
            low, high, most = (count, high, count) if held else (low, count, most)
        return most


def workers_needed(held):
    """For FLEET tags, given that the hash leaves some shares larger than others."""
    for workers in range(math.ceil(FLEET / held), FLEET):
        shares = [worker_of(tag, workers) for tag in IDS]
        if max(map(shares.count, range(workers))) <= held:
            return workers
    return FLEET


def report(scale):
    cycles = max(round(30 * scale), 5)
    duration = (PHASES + TRIALS * (WARM_UP + cycles)) / RATE + 10
    tags = [{"id": IDS[0], "waypoints": LAP, "speed": 1.0}]
    scenario = load_scenario("warehouse", duration=duration, tags=tags, radio={"rate": RATE})
    recording, rows = record(scenario), []
    for label, workers, started, among in (
        ("one worker", 1, [0], 0),
        ("two workers", 2, [0, 1], 0),
        (f"one worker that hears {FLEET:,} tags", 2, [1], FLEET),
    ):
        with Graph() as graph:
            fleet = Fleet(graph, scenario, recording, workers, started)
            rows.append([label, fleet.most_held(cycles, among)])
    yield table(["", f"tags held at {RATE} Hz"], rows)
    alone, _, crowded = (row[1] for row in rows)
    if not crowded:
        yield f"The messages of {FLEET:,} tags alone are too many for this machine."
        return
    cost = (alone - crowded) / (FLEET - crowded)  # of a foreign tag, in own ones
    yield (
        f"Each further worker of {alone} tags costs every other one {cost:.1%} of its tags. "
        f"By that, {FLEET:,} tags need {workers_needed(crowded)} workers, each with a core. "
        "What so many subscribers cost the sender is not measured."
    )
