"""Each twin gives what its plain function gives. Without Numba its loops run as they stand."""

import contextlib
import copy
import dis
import inspect
import re
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.special import log_ndtr
from solver_scenes import ROOM, SQUARE, scene

from cftwlas import backend, twins
from cftwlas.error_model import uninformed
from cftwlas.integrity.explanations import explain
from cftwlas.integrity.pose import Checked, Checker
from cftwlas.layout import Layout
from cftwlas.localizer import Localizer
from cftwlas.ranges import Ranges
from cftwlas.records import Anchor
from cftwlas.results import Status
from cftwlas.settings import Settings
from cftwlas.simulation import simulate
from cftwlas.solver.candidate import first_candidate
from cftwlas.solver.kernel import BODIES
from cftwlas.solver.model import TABLE_WIDTH
from cftwlas.tracking.tracker import Tracker

CALLS = 12  # of each function and each source, spread evenly; twenty times that when compiled


def simulated():
    for name, seconds in {"warehouse": 1, "polled": 1, "blocked": 8, "two_tags": 1}.items():
        run = simulate(name, duration=seconds)
        list(Localizer(run.anchors, run.settings, antennas=run.antennas).run(run.cycles()))


def drawn():
    """Any few anchors, in 2D and 3D, with slow cycles, shared errors and long ranges."""
    random = np.random.default_rng(1)
    for anchors in (SQUARE[:5], SQUARE, ROOM):
        s = scene(anchors, 4, seed=1, speed=5)
        for request, response, speed_sigma in zip(s.request, s.response, (0.0, 0.5, 2.0, 10.0)):
            table = random.uniform(0.05, 0.2, (len(anchors), TABLE_WIDTH))
            table[:, : anchors.shape[1]] = anchors
            table[:, 3:6] = np.transpose([request, response, s.delay])
            first_candidate(table, anchors.shape[1], speed_sigma)
    for case in range(16):
        count, one_way = random.integers(5, 9), case % 4 == 3
        places = random.uniform(0, (20, 15, random.choice([0.3, 6])), (count, 3))
        anchors = [Anchor(f"A{n}", *place) for n, place in enumerate(places.tolist())]
        layout = Layout(anchors, Settings(height=0.0 if case % 3 == 0 else None))
        tracker, checker = Tracker(layout), Checker(layout)
        tag = random.uniform(0, (20, 15, 2)) * layout.free_axes
        shared = random.normal(0, 0.05, (count, case % 2))
        shared = np.hstack((shared, np.full((count, int(one_way)), 100.0)))
        for cycle in range(5):
            values = random.normal(np.linalg.norm(places - tag, axis=1), 0.05) + 7.0 * one_way
            values += random.exponential(1.0, count) * (random.random(count) < 0.15)
            ranges = Ranges(
                "T", list(layout.anchors), places, values, random.uniform(0.002, 0.01, count),
                random.uniform(0, random.choice([0.001, 0.1]), count), np.ones(count), shared,
                one_way,
            )  # fmt: skip
            known = tracker.calibration("T") if cycle else uninformed(layout.settings)
            found = explain(ranges, known, layout, tag + random.normal(0, 0.05, 3))
            tracker.step(cycle * 10**8, ranges, found)
            checker.pose(Checked(ranges, found, Status.UNCHECKED), None)


@pytest.fixture(scope="module", params=[simulated, drawn])
def calls(request):
    """The arguments that each plain function was given."""
    backend.warm()
    seen = defaultdict(list)

    def noting(function, *arguments, **named):
        seen[function].append(inspect.signature(function.plain).bind(*arguments, **named).args)
        return function.plain(*arguments, **named)

    with backend.on_numpy():
        for function in backend._twins:
            function.serving = partial(noting, function)
        request.param()
    return seen


def assert_same(found, expected):
    if isinstance(expected, tuple):
        assert type(found) is type(expected)
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    elif isinstance(expected, np.ndarray | float):
        found, expected = np.asarray(found), np.asarray(expected)
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(1.0 * found, 1.0 * expected, rtol=1e-5, atol=1e-7)
    else:
        assert found == expected


@pytest.mark.parametrize("function", backend._twins, ids=lambda function: function.__name__)
def test_a_twin_gives_what_the_plain_function_gives(calls, function):
    given, most = calls[function], CALLS * (20 if backend.name() == "numba" else 1)
    assert len(given) >= 10
    for arguments in given[:: len(given) // most + 1]:
        before = copy.deepcopy([one for one in arguments if isinstance(one, tuple | np.ndarray)])
        with np.errstate(all="ignore"):
            found = backend._twins[function](*arguments)
            with backend.on_numpy():
                assert_same(found, function.plain(*arguments))
        for one, other in zip((a for a in arguments if isinstance(a, tuple | np.ndarray)), before):
            assert_same(one, other)


def test_the_twins_serve_when_all_is_compiled_and_only_then(numba):
    assert all(function.serving is twin for function, twin in backend._twins.items())
    with backend.on_numpy():
        assert all(function.serving is function.plain for function in backend._twins)


@pytest.mark.parametrize("x", [-300, -35.1, -34.9, -5, 0, 3])
def test_the_compiled_log_of_the_normal_distribution_is_scipys(x):
    assert twins.support._log_ndtr(x) == pytest.approx(log_ndtr(x), rel=1e-12)


def test_the_key_of_the_cache_covers_every_file_that_a_kernel_takes_code_or_a_constant_from():
    backend._import_entries()
    modules = [module for name, module in sys.modules.items() if name.startswith("cftwlas.")]
    needed = set()
    for function in (*BODIES.values(), *(entry.function for entry in backend._entries)):
        needed.add(Path(inspect.getfile(function)))
        steps = dis.get_instructions(function)
        for name in {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}:
            with contextlib.suppress(KeyError):  # a builtin
                needed |= set(sources_of(name, function.__globals__[name], modules))
    assert {"clock_filter.py", "error_model.py", "states.py"} <= {path.name for path in needed}
    assert needed <= set(backend._kernel_files())


def sources_of(name, value, modules):
    """The files that define this function, class or constant."""
    definition = re.compile(rf"^((def|class) {name}\b|[\w, ]*\b{name}\b[\w, ]*(: .*)? = )", re.M)
    for module in modules:
        path = Path(module.__file__)
        if vars(module).get(name) is value and definition.search(path.read_text()):
            yield path
