"""The driver of docs/driver.md, from a radio's lines to a pose and a clock offset."""

import json
import os
import sys

import pytest
from ros.harness import ROOT

# isort: split
from ros.room import xyz

from cftwlas.simulation import simulate
from cftwlas_ros.msg import ClockOffset


def test_the_example_driver_gives_a_pose_and_a_clock_offset(graph, start_room):
    run = simulate(
        "warehouse", tags=[{"position": [7, 5, 1], "drift": 0}], radio={"sigma": 0.01, "wander": 0}
    )
    device = graph.folder / "radio"
    os.mkfifo(device)
    driver = graph.run(
        sys.executable, ROOT / "examples/driver.py", "--ros-args", "-p", f"device:={device}"
    )
    room = start_room(anchor_clocks="synchronized")
    clocks = graph.subscribe(ClockOffset, "clock_offset")
    cycles = run.cycles()

    with open(device, "r+b", buffering=0) as radio:

        def send():
            cycle = next(cycles)
            answers = {answer.anchor: answer[4:8] for answer in cycle}
            line = json.dumps({"cycle": cycle[0].cycle, "answers": answers})
            radio.write(f"{line[:30]}\n{line}\n".encode())

        room.feed(lambda: room.poses and clocks, send)
        assert driver.stop() == 0

    assert xyz(room.poses[0].pose.pose.position) == pytest.approx((7, 5, 1), abs=0.15)
    assert clocks[0].tag_id == "robot"
    assert clocks[0].offset == pytest.approx(run.clock(run.tags[0], 0).offset, abs=1e-9)
    assert driver.log.count("skipped a damaged line") == 1
    assert "Traceback" not in driver.log
