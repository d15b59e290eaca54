"""Drives for `cftwlas map`, and how far its anchors lie from the true ones."""

import csv
import itertools
import math
import re
from typing import NamedTuple

import numpy as np
from site_drives import command

from cftwlas import read_log
from cftwlas.files.anchors import read_anchors
from cftwlas.files.logs import write_log
from cftwlas.simulation import simulate
from cftwlas.simulation.export import write_run

REAL = {"output": "ranges", "rate": 5, "sigma": 0.08, "slow_sigma": 0.05, "antenna_delay": 0.1}


class Found(NamedTuple):
    code: int
    said: str
    ids: list = ()
    errors: np.ndarray = None  # of each anchor, horizontally
    sigmas: np.ndarray = None  # as claimed
    pose: tuple = ()  # the site_pose that was applied first


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def simulated(folder, anchors, path, duration, seed=0, faults=(), tag=(), radio=(), wheels=()):
    write_run(simulate({
        "duration": duration, "seed": seed, "anchors": anchors, "faults": list(faults),
        "tags": [{"id": "T", "waypoints": path, "offset": [0.2, 0.1, 0.5], **dict(tag)}],
        "radio": {**REAL, **dict(radio)}, "odometry": {"rate": 10, **dict(wheels)},
    }), folder)  # fmt: skip


def mapped(log, surveyed, out, *flags, aligned=True):
    """With `aligned`, the errors are those left after the best turn and shift."""
    code, said = command("map", *(log if isinstance(log, tuple) else [log]), "--out", out, *flags)
    if code:
        return Found(code, said)
    rows = list(csv.DictReader((out / "anchors.csv").read_text().splitlines()))
    true = {anchor.id: complex(anchor.x, anchor.y) for anchor in read_anchors(surveyed)}
    ids = [row["anchor"] for row in rows]
    ours = np.array([complex(float(row["x"]), float(row["y"])) for row in rows])
    theirs = np.array([true[name] for name in ids])
    yaw = aligned * np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean()))
    shift = aligned * (theirs.mean() - ours.mean() * np.exp(1j * yaw))
    sigmas = np.array([math.hypot(float(row["sigma_x"]), float(row["sigma_y"])) for row in rows])
    errors = np.abs(ours * np.exp(1j * yaw) + shift - theirs)
    return Found(code, said, ids, errors, sigmas, (shift.real, shift.imag, 0, 0, 0, yaw))


def hall(folder, seed, duration=600):
    """100 x 40 m. Of 20 anchors, the nearest six within 30 m answer, and a fifth are blocked."""
    random = np.random.default_rng(seed)
    grid = itertools.product((2, 26, 50, 74, 98), (1, 14, 26, 39))
    places = [[x, y, 5] + random.uniform(-1, 1, 3) * (2, 1, 1) for x, y in grid]
    path = [(5, 7), (95, 7), (95, 20), (5, 20), (5, 33), (95, 33), (95, 27), (62, 27), (62, 3)]
    path += [(38, 3), (38, 37), (12, 37), (12, 12)]
    wheels = {"scale_error": 0.02, "turn_error": 0.005, "turn_scale_error": 0.05}
    simulated(
        folder, {f"A{k}": place.tolist() for k, place in enumerate(places)},
        [[x, y, 0] for x, y in path], duration, seed, [{"kind": "blocked", "count": 4}],
        radio={"max_range": 30, "max_anchors": 6},
        wheels={name: float(size * random.choice([-1, 1])) for name, size in wheels.items()},
    )  # fmt: skip


def poor_drive(folder, seed):
    """A few anchors anywhere, and a line, a bend, a small loop or a piece of a lap among them."""
    random = np.random.default_rng(seed)
    size = random.uniform(8, 40)
    places = random.uniform([0, 0, 1], [size, 0.7 * size, 5], (random.integers(4, 9), 3))
    begin, way = complex(*random.uniform(0, 0.7 * size, 2)), np.exp(1j * random.uniform(0, 7))
    bend = np.exp(1j * random.uniform(0.03, 1.2))
    kind, corners = [
        ("line", size * np.array([0, 0.6])),
        ("bend", 0.4 * size * np.array([0, 1, 1 + bend, 1])),
        ("loop", random.uniform(0.2, 2.5) * np.array([0, 1, 1 + 1j, 1j])),
        ("lap", 0.4 * size * np.array([0, 1, 1 + 0.6j, 0.6j])),
    ][seed % 4]
    simulated(
        folder, {f"A{k}": place.tolist() for k, place in enumerate(places)},
        [[p.real, p.imag, 0] for p in (begin + way * corners).tolist()],
        random.uniform(0.4, 1.2) * max(size, 15), seed,
        [{"kind": "blocked", "count": 1}] * (seed % 3 > 0),
        wheels={"turn_error": random.normal(0, 0.01), "turn_scale_error": random.normal(0, 0.1)},
    )  # fmt: skip
    return kind


def halves(run, folder, most_hz=12):
    """A recorded log's first and second half, with no anchor heard more often than this."""
    latest, answers = {}, []
    for one in read_log(run / "log.csv"):
        slot = one.time_ns * most_hz // 10**9
        if hasattr(one, "request_tx") or latest.get((one.tag, one.anchor)) != slot:
            latest[one.tag, one.anchor] = slot
            answers.append(one)
    write_log(folder / "first.csv", answers[: len(answers) // 2])
    write_log(folder / "second.csv", answers[len(answers) // 2 :])
    return folder / "first.csv", folder / "second.csv"


def track_error(log, run, *flags, axes="2D"):
    said = command("solve", log, "--track", "--truth", run / "truth.csv", *flags).said
    return float(re.search(rf"{axes} RMSE +([\d.]+)", said)[1])
