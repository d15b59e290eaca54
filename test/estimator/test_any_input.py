"""Seeded property tests: whatever comes in, what comes out is finite, and the state is bounded."""

import gc
import math
import random
import sys
from types import FunctionType, ModuleType

import numpy as np
import pytest
from pace import slow

from cftwlas.localizer import Localizer
from cftwlas.records import MAX_TAGS, NS_PER_S, Anchor, Exchange, Range
from cftwlas.settings import Settings
from cftwlas.simulation import simulate

SCENARIOS = ("warehouse", "free_running", "polled", "ranges", "hall", "paper")
FLOATS = (0.0, -0.0, 1e-300, 1e-9, 1e-3, 0.5, -1.0, 30.0, 9e5, 1e30, 1e308, math.inf, math.nan)
INTEGERS = (0, 1, 2**31, 2**32 - 1, 2**40 - 1, 2**40, 2**63, 2**64 - 1)
IDS = ("", "1", "2", "A1", "A2", "=1+1", "\0", "é" * 64, "x" * 65)


def damaged(answer, dice):
    name = dice.choice(answer._fields)
    value = getattr(answer, name)
    if name in ("tag", "anchor"):
        value = dice.choice(IDS)
    elif name == "time_ns":
        value = max(value + round(dice.gauss(0, 1) * 10 ** dice.uniform(3, 13)), 0)
    elif name == "cycle":
        value = dice.choice((None, 0, dice.getrandbits(32)))
    elif isinstance(value, int):
        value = dice.choice((dice.choice(INTEGERS), value ^ 1 << dice.randrange(64)))
    else:
        value = dice.choice((dice.choice(FLOATS), -dice.choice(FLOATS), dice.gauss(value, 3)))
    return answer._replace(**{name: value})


def messages(run, dice):
    """The run's cycles, damaged, doubled, shuffled, and in either form."""
    share = dice.choice((0.02, 0.2, 0.9))
    for cycle in run.cycles():
        answers = list(cycle)
        for row, answer in enumerate(cycle):
            if dice.random() < share / 10:
                answer = Range(*answer[:4], 5.0) if dice.random() < 0.5 else dice.choice(cycle)
            while dice.random() < share * 0.7:
                answer = damaged(answer, dice)
            answers[row] = answer
        if dice.random() < share:
            answers = dice.choices(answers, k=dice.randrange(2 * len(answers)))
        yield from [answers] if dice.random() < 0.3 else answers


def odd_site(run, dice):
    anchors = list(run.anchors)
    kind = dice.randrange(8)
    if kind == 0:
        anchors = [one._replace(y=0.0) for one in anchors]
    elif kind == 1:
        anchors = [one._replace(x=one.x + 5e5, y=one.y + 5e6) for one in anchors]
    elif kind == 2:
        anchors = [anchors[0]._replace(id=one.id) for one in anchors]
    elif kind == 3:
        anchors = [one._replace(z=None) for one in anchors]
    options = {
        "height": (1.0, 50.0),
        "method": ("paper", "gauss_newton"),
        "speed_sigma": (0.0, 0.01, 100.0),
        "anchor_clocks": ("synchronized", "free_running"),
        "counter_bits": (16, 32, 64),
        "range_bias_sigma": (0.0, 5.0),
        "anchor_bias_sigma": (0.0, 5.0),
        "range_sigma": (0.001, 100.0),
        "request_sigma": (0.001, 100.0),
        "reference_anchor": ("A2", "none such"),
        "site_pose": ([1e5, -3.0, 2.0, 0.1, -0.2, 2.0],),
    }
    changes = {name: dice.choice(values) for name, values in options.items() if dice.random() < 0.2}
    return anchors, run.settings.updated(changes)


def assert_sound(fix):
    for result in filter(None, (fix, fix.track)):
        if result.motion:
            covariance = result.motion.covariance
            assert np.isfinite([*result.motion.position, *result.motion.velocity]).all()
            assert np.isfinite(covariance).all()
            assert np.allclose(covariance, covariance.T, rtol=1e-6, atol=1e-9)
            np.linalg.cholesky(covariance)
        if result.clock:
            assert np.isfinite(result.clock[4:]).all()
            assert min(result.clock.offset_sigma, result.clock.drift_sigma) > 0
            assert 0 <= result.clock.reference_ticks < 2**64
    assert (fix.motion is not None) == (fix.status.value in ("ok", "unchecked"))


def check_seed(seed):
    dice = random.Random(seed)
    run = simulate(dice.choice(SCENARIOS), duration=5, seed=seed, radio={"rate": 10})
    localizer = Localizer(*odd_site(run, dice))
    given = messages(run, dice)
    fixes = localizer.smooth(given) if seed % 4 == 0 else list(localizer.run(given))
    for fix in fixes:
        assert_sound(fix)
    assert all(one.cause for one in localizer.anchor_health(5 * NS_PER_S))
    assert all(0 <= one.fix_share <= 1 for one in localizer.tag_health(5 * NS_PER_S))
    return len(fixes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [0, slow(25), slow(50), slow(75)])
def test_damaged_input_gives_no_crash_no_nan_and_no_indefinite_covariance(first):
    assert sum(check_seed(seed) for seed in range(first, first + 25)) > 500


def test_a_drift_of_next_to_no_sigma_is_taken():
    run = simulate("polled", duration=1)
    answers = [one._replace(drift_sigma=1e-300) for one in run.answers()]
    twice = [one._replace(request_rx=one.request_rx ^ 1 << 20) for one in answers[8:16]]
    fixes = list(Localizer(run.anchors, run.settings).run(answers[:8] + twice + answers[16:]))
    assert len(fixes) == 10
    for fix in fixes:
        assert_sound(fix)


def size_of(root):
    seen, waiting, size = set(), [root], 0
    while waiting:
        one = waiting.pop()
        if id(one) not in seen and not isinstance(one, type | ModuleType | FunctionType):
            seen.add(id(one))
            size += sys.getsizeof(one)
            waiting += gc.get_referents(one)
    return size


ANCHORS = [Anchor(f"A{n}", 10.0 * (n % 4), 7.0 * (n // 4)) for n in range(12)]


def stream(kind, start, count):
    dice = random.Random(start)
    for n in range(start, start + count):
        time_ns, anchor = 1 + n * 20_000_000, dice.choice(ANCHORS).id
        stamps = [dice.getrandbits(40) for _ in range(4)]
        yield {
            "new tags": Range(time_ns * 10, f"T{n}", n, anchor, 5.0),
            "new anchors": Range(time_ns, "1", n, f"B{n}", 5.0),
            "time stands still": Range(1, "1", dice.getrandbits(32), anchor, dice.random()),
            "time runs back": Range(10**15 - time_ns * 100, "1", n, anchor, 5.0),
            "random stamps": Exchange(time_ns, "1", n // 5, anchor, *stamps),
        }[kind]


@pytest.mark.parametrize(
    "kind", ["new tags", "new anchors", "time stands still", "time runs back", "random stamps"]
)
def test_no_state_grows_without_bound(kind):
    localizer, sizes = Localizer(ANCHORS, Settings()), []
    for start, count in (0, 3000), (3000, 9000):
        for _ in localizer.run(stream(kind, start, count)):
            pass
        sizes.append(size_of(localizer))
    assert sizes[1] < 1.15 * sizes[0] + 10_000


def test_tags_past_the_limit_are_dropped_and_counted():
    localizer = Localizer(ANCHORS, Settings())
    for n in range(MAX_TAGS + 7):
        localizer.add(Range(1, f"T{n}", 0, "A1", 5.0), 1)
    assert (len(localizer.tag_health(1)), localizer.counts.over_limit) == (MAX_TAGS, 7)
