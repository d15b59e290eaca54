"""Seeded arbitrary input: a reader gives sound values or an InputError, and nothing else."""

import math
import random
import tracemalloc
from contextlib import suppress
from unicodedata import normalize

import numpy as np
import pytest

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors, read_known
from cftwlas.files.logs import write_log
from cftwlas.files.parameters import read_parameters
from cftwlas.files.truth import read_truth
from cftwlas.records import MAX_ID_LENGTH, Exchange, Range
from cftwlas.settings import Settings
from cftwlas.sources import read_log

pytest.importorskip("hypothesis")
from hypothesis import given, settings
from hypothesis import strategies as st

seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)

HEADERS = [
    "anchor,x,y,z,bias,sigma",
    "id,x_mm,y (ft)",
    "time,tag,anchor,range,cycle,sigma,rx_power",
    "time_ms,tag,cycle,anchor,request_tx,request_rx,response_tx,response_rx,drift",
    "time,x,y,z,tag,yaw",
]
ODD_CELLS = [
    "", " ", "nan", "-inf", "1e999", "1e-999", "9" * 400, "-0", "0x1F", "1,5", "1.234", '"', '"a"',
    '""', "#", " # x", "\0", "²", "١٢", "1_0", ".", "-", "1.2.3", "8.36E+10", "=1", "5 mm", "m",
    "2024-13-45T25:61:61", "0001-01-01T00:00:00+99:99", "2024-01-01 00:00:00", "\n", "\x0c", "+1",
]  # fmt: skip


def arbitrary_table(seed):
    draw = random.Random(seed)
    header, odd = draw.choice(HEADERS), draw.choice([0.0, 0.02, 0.1, 0.5])

    def cell():
        return draw.choice(ODD_CELLS) if draw.random() < odd else str(draw.randrange(1000))

    def row():
        width = header.count(",") + 1 + (draw.randint(-2, 2) if draw.random() < odd else 0)
        return ",".join(cell() for _ in range(width))

    text = "\n".join([header, *(row() for _ in range(draw.randrange(8))), ""])
    return text.replace(",", draw.choice(",,;\t "))[: draw.choice([None, None, -2])]


def read_every_way(path):
    with suppress(InputError):
        anchors = read_anchors(path)
        assert len({anchor.id for anchor in anchors}) == len(anchors) > 0
        assert all(math.isfinite(value or 0) for anchor in anchors for value in anchor[1:])
    with suppress(InputError):
        assert not any(math.isinf(value) for anchor in read_known(path) for value in anchor[1:])
    with suppress(InputError):
        for answer in read_log(path):
            assert abs(answer.time_ns) < 2**63 and 0 < len(answer.anchor) <= MAX_ID_LENGTH
            if isinstance(answer, Exchange):
                assert all(isinstance(ticks, int) and 0 <= ticks < 2**64 for ticks in answer[4:8])
    with suppress(InputError):
        for trajectory in read_truth(path).trajectories.values():
            assert np.all(np.diff(trajectory.times) > 0)
            assert np.isfinite(trajectory.at(trajectory.times)[:, :2]).all()
    with suppress(InputError):
        Settings().updated(read_parameters(path))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("arbitrary") / "file.csv"


def test_tables_of_odd_cells_give_sound_values_or_an_input_error(path):
    for seed in range(200):
        path.write_text(arbitrary_table(seed), encoding="utf-8")
        read_every_way(path)


@seeded
@given(st.sampled_from(["", "/**:\n  ros__parameters:\n    ", *HEADERS]), st.binary(max_size=200))
def test_arbitrary_bytes_give_sound_values_or_an_input_error(path, start, content):
    path.write_bytes(start.encode() + content)
    read_every_way(path)


ids = st.text(min_size=1, max_size=MAX_ID_LENGTH).filter(
    lambda t: t.isprintable() and t == normalize("NFC", t).strip()
)
ticks = st.integers(0, 2**64 - 1)
numbers = st.floats(allow_nan=False)
shared = (st.integers(-(2**62), 2**62), ids, st.none() | ticks, ids)
exchanges = st.tuples(*shared, *[ticks] * 4, *[numbers] * 6).map(Exchange._make)
ranges = st.tuples(*shared, *[numbers] * 4).map(Range._make)


@settings(seeded, max_examples=60)
@given(st.lists(exchanges, max_size=3) | st.lists(ranges, max_size=3))
def test_a_log_comes_back_exactly_as_it_was_written(path, answers):
    write_log(path, answers)
    assert list(read_log(path)) == answers


def test_memory_does_not_grow_with_a_log(tmp_path):
    def peak(rows):
        log = (Range(i * 10**7, "T", i, f"A{i % 8}", 1 + i / 7) for i in range(rows))
        write_log(tmp_path / "log.csv", log)
        tracemalloc.start()
        try:
            assert write_log(tmp_path / "copy.csv", read_log(tmp_path / "log.csv")) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(1_500)  # first, since it also pays for what is done once
    assert peak(15_000) < 1.1 * short
