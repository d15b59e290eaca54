"""Faults of single answers: wraps, wild ranges, walls, and a link that loses or repeats."""

import pytest
from faults.trial import STAMPED, SYSTEMS, placed, play, share


def assert_same_fixes(trial, clean):
    assert share(clean.between(), placed) > 0.95
    assert len(trial.fixes) == len(clean.fixes)
    for fix, expected in zip(trial.fixes, clean.fixes):
        assert (fix.time_ns, fix.status) == (expected.time_ns, expected.status)
        assert sorted(fix.used) == sorted(expected.used)
        if expected.motion:
            assert fix.motion.position == pytest.approx(expected.motion.position, abs=1e-3)
    assert not trial.wrong()


@pytest.mark.parametrize("system", STAMPED)
@pytest.mark.parametrize(
    ("faults", "radio"),
    [
        ([{"kind": "wrap", "start": 1.0503}], {}),
        ([{"kind": "wrap", "start": 1.0503, "anchors": "A1"}], {}),
        ([{"kind": "wrap", "start": 1.1}], {}),
        ([], {"counter_bits": 32}),
        ([{"kind": "wrap", "start": 1.1}], {"unwrapped": True}),
    ],
    ids=["tag_in_a_cycle", "anchor_in_a_cycle", "between_cycles", "32_bits", "unwrapped"],
)
def test_a_counter_that_wraps_changes_no_fix(system, faults, radio):
    never = play(system, duration=2, radio={"counter_bits": 60})
    assert_same_fixes(play(system, *faults, duration=2, radio={"counter_bits": 40, **radio}), never)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_wild_range_is_excluded_from_its_cycle_and_named(system):
    wild = [{"kind": "extra_range", "size": 30}]
    wild += [{"kind": "false_range", "value": value} for value in (-5, 0, ".nan", ".inf")]
    faults = [
        {**fault, "anchors": "A3", "start": 1 + 0.5 * number, "end": 1.1 + 0.5 * number}
        for number, fault in enumerate(wild)
    ]
    trial = play(system, *faults, duration=4)
    for fault in faults:
        struck, after = trial.between(fault["start"])[:2]
        assert (struck.status.value, struck.excluded) == ("ok", ["A3"])
        assert "A3" in after.used
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("walls", [{"A3": 3}, {"A3": 1.5, "A6": 2.5}], ids=["one", "two"])
def test_anchors_behind_a_wall_are_excluded_while_it_lasts_and_taken_back(system, walls):
    faults = [
        {"kind": "extra_range", "anchors": anchor, "size": size, "start": 2, "end": 6}
        for anchor, size in walls.items()
    ]
    trial = play(system, *faults, duration=8)
    assert share(trial.between(2, 6), lambda f: placed(f) and set(f.excluded) == set(walls)) >= 0.9
    assert share(trial.between(6.3), lambda fix: len(fix.used) == 8) >= 0.9
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_thin_wall_that_weakens_the_first_path_costs_little(system):
    wall = {"kind": "extra_range", "anchors": "A3 A6", "size": 0.5, "first_path_loss": 12}
    walled = play(system, {**wall, "start": 2}, radio={"power": True})
    without = play(system, {"kind": "lost", "anchors": "A3 A6", "start": 2}, radio={"power": True})
    assert share(walled.between(2), placed) >= 0.95
    assert walled.rmse(walled.between(2)) < 1.25 * without.rmse(without.between(2))
    assert not walled.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_cycle_is_solved_from_the_answers_that_came(system):
    trial = play(system, {"kind": "lost", "probability": 0.2, "start": 1})
    sent = [sorted(answer.anchor for answer in cycle) for cycle in trial.run.cycles()]
    assert [sorted(link.anchor for link in fix.links) for fix in trial.fixes] == sent
    assert share([fix for fix in trial.between() if len(fix.links) >= 6], placed) >= 0.95
    assert share(trial.between(), lambda fix: fix.track) == 1
    assert not trial.wrong()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("delay", [0, 0.03, 0.13])
def test_a_doubled_answer_is_never_counted_twice(system, delay):
    doubled = play(system, {"kind": "doubled", "probability": 0.3, "delay": delay}, duration=2)
    assert_same_fixes(doubled, play(system, duration=2))


@pytest.mark.parametrize("system", SYSTEMS)
def test_answers_out_of_order_give_the_same_fixes(system):
    late = {"kind": "late", "probability": 0.3, "delay": 0.03, "start": 0.5}
    assert_same_fixes(play(system, late, duration=2), play(system, duration=2))


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("delay", [0.12, 0.6])
def test_a_late_answer_is_never_mixed_into_another_cycle(system, delay):
    # At 1 m a cycle, a range from any other cycle would stand out.
    fast = {
        "tags": [{"waypoints": [[-20, 5, 1], [44, 11, 1]], "speed": 10, "acceleration": 10}],
        "parameters": {"speed_sigma": 10, "acceleration_sigma": 5},
        "duration": 4,
    }
    late = play(system, {"kind": "late", "probability": 0.1, "delay": delay, "start": 1}, **fast)
    clean = play(system, **fast)
    assert len(late.fixes) == len(clean.fixes)
    for fix, expected in zip(sorted(late.between(), key=lambda f: f.time), clean.between()):
        ranges = {link.anchor: link.range for link in expected.links}
        for link in fix.links:
            assert link.range == pytest.approx(ranges[link.anchor], abs=0.05)
    assert share(late.between(), placed) >= 0.9
    assert not late.wrong()
