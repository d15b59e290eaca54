"""A run with faults and awkward ids, and `cftwlas view` as a process."""

import json
import re
import signal
import subprocess
import sys
import time
from types import SimpleNamespace
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from PIL import Image

from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.simulation import simulate

ODD = '"><img src=x onerror=alert(1)>'
ANCHORS = {
    "A1": [0, 0, 4.0], "A2": [8, 0, 0.4], "A3": [16, 0, 4.0], "__proto__": [16, 6, 0.4],
    "<b>": [16, 12, 4.0], "007": [8, 12, 0.4], "A7": [0, 12, 4.0], "W" * 64: [0, 6, 0.4],
}  # fmt: skip
SCENARIO = {
    "duration": 20,
    "anchors": ANCHORS,
    "tags": [
        {"id": "cart", "waypoints": [[2, 2, 1], [14, 2, 1], [14, 10, 1]], "speed": 1.0},
        {"id": ODD, "waypoints": [[12, 9, 1], [3, 9, 1]], "speed": 0.5},
    ],
    "radio": {"rate": 5, "sigma": 0.05},
    "faults": [
        {"kind": "extra_range", "anchors": "A3", "size": 1.5, "start": 6, "end": 12},
        {"kind": "lost", "anchors": "A7", "start": 9, "end": 14},
        {"kind": "lost", "tags": [ODD], "start": 15},
    ],
}
MAP = "image: map.pgm\nresolution: 0.5\norigin: [-2, -1, 0]\n"


def write_run(folder):
    simulation = simulate(SCENARIO)
    write_anchors(folder / "anchors.csv", simulation.anchors)
    write_log(folder / "log.csv", simulation.answers())
    floor = Image.new("L", (40, 28), 254)
    floor.paste(0, (12, 14, 16, 18))  # x and y from 4 to 6 m
    floor.save(folder / "map.pgm")
    (folder / "map.yaml").write_text(MAP)
    start_ns = next(simulation.records()).time_ns
    return SimpleNamespace(folder=folder, simulation=simulation, start_ns=start_ns)


def get(url, **headers):
    return build_opener(ProxyHandler({})).open(Request(url, headers=headers), timeout=60)


def first_frame(url, **query):
    with get(f"{url}/stream?{urlencode(query)}") as stream:
        return json.loads(stream.readline().removeprefix(b"data: "))


class Viewer:
    def __init__(self, *words, listen="0"):
        command = [sys.executable, "-m", "cftwlas", "view", *map(str, words), "--listen", listen]
        self._process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        found = re.search(r"http://\S+", self._process.stdout.readline())
        assert found, self._process.stderr.read()
        self.url = found[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.send_signal(signal.SIGTERM)
        assert "Traceback" not in self._process.communicate()[1]

    def frame(self, until=bool, **query):
        deadline = time.monotonic() + 60
        while not until(frame := first_frame(self.url, **query)):
            assert time.monotonic() < deadline, frame
            time.sleep(0.2)
        return frame
