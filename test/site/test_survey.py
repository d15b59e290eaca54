"""`cftwlas survey`, from a log to an anchor file, against the layout that made the log."""

import csv
import itertools
import re
from typing import NamedTuple

import numpy as np
import pytest
from pace import slow

from cftwlas.cli.main import main
from cftwlas.files.anchors import read_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.output import write_csv
from cftwlas.simulation import simulate
from cftwlas.site.thinning import Thinned

ROOM = np.array(
    [[0, 0, 3], [12, 0, 2.5], [12, 9, 3], [0, 9, 0.5], [6, -1, 0.4], [13, 4, 0.6], [5, 10, 2.8],
     [4, 4, 3.2]]
)  # fmt: skip


class Outcome(NamedTuple):
    ids: list
    positions: np.ndarray
    sigmas: np.ndarray
    said: str

    @property
    def misfits(self):
        return {frozenset(pair) for pair in re.findall(r"^  (\S+) - (\S+):", self.said, re.M)}


def pairs_of(count):
    return list(itertools.combinations(range(count), 2))


def write_ranges(path, truth, pairs=None, extra=None, seed=0, ids=None):
    """20 ranges a link, with 0.1 m of noise. `extra` is what some pairs read too long."""
    random = np.random.default_rng(seed)
    ids = ids or [str(number) for number in range(len(truth))]
    rows = [
        (
            0.1 * turn,
            ids[i],
            ids[j],
            distance + (extra or {}).get((i, j), 0) + random.normal(0, 0.1),
        )
        for turn in range(20)
        for i, j in pairs or pairs_of(len(truth))
        for distance in [float(np.linalg.norm(truth[i] - truth[j]))]
    ]
    write_csv(path, ["time", "tag", "anchor", "range"], rows)
    return path


def heights(truth, whole=()):
    """The rows of a file with every height, and x and y of the anchors in `whole`."""
    return [(i, *(p[:2] if i in whole else (None, None)), p[2]) for i, p in enumerate(truth)]


def aligned_errors(found, truth, axes):
    """After the best shift, turn and mirroring of the truth in its first `axes` coordinates."""
    ours, theirs = (p[:, :axes] - p[:, :axes].mean(axis=0) for p in (found, truth))
    left, _, right = np.linalg.svd(theirs.T @ ours)
    return np.hstack([ours - theirs @ left @ right, found[:, axes:] - truth[:, axes:]])


def rms(vectors):
    return np.sqrt(np.mean(np.sum(vectors**2, axis=1)))


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


@pytest.fixture
def run(tmp_path, capsys):
    def survey(log, known=None, *flags, columns="xyz"):
        out = tmp_path / "anchors.csv"
        if known:
            write_csv(tmp_path / "known.csv", ["anchor", *columns], known)
            flags = (*flags, "--known", str(tmp_path / "known.csv"))
        assert main(["survey", str(log), "--out", str(out), *flags]) == 0
        anchors = read_anchors(out)
        assert not any(anchor.sigma for anchor in anchors)  # sigma_x is no range sigma
        rows = list(csv.DictReader(out.read_text().splitlines()))
        return Outcome(
            [anchor.id for anchor in anchors],
            np.array([[v for v in anchor[1:4] if v is not None] for anchor in anchors]),
            np.array([[float(v) for k, v in row.items() if "sigma_" in k] for row in rows]),
            capsys.readouterr().err,
        )

    return survey


def hall(seed):
    """12 anchors over 40 x 25 m, with a fifth of the links missing and two that read 2 m long."""
    random = np.random.default_rng(seed)
    truth = random.uniform([0, 0, 2], [40, 25, 5], (12, 3))
    pairs = [pairs_of(12)[k] for k in random.permutation(66)[13:]]
    return truth, pairs, dict.fromkeys(pairs[:2], 2.0)


@pytest.mark.parametrize("seed", range(5))
def test_a_hall_is_surveyed_to_5_cm_and_its_obstructed_links_are_named(run, log, seed):
    truth, pairs, long = hall(seed)
    found = run(write_ranges(log, truth, pairs, long, seed), heights(truth))
    error = rms(aligned_errors(found.positions, truth, 2))
    assert error < 0.05
    assert found.misfits == {frozenset(map(str, pair)) for pair in long}
    assert error / 1.5 < rms(found.sigmas) < 0.06
    assert "warning" not in found.said


def test_time_stamps_of_free_running_anchors_give_the_layout(run, log):
    radios = simulate(
        {"anchors": dict(enumerate(ROOM.tolist())), "tags": "anchors"},
        duration=2,
        radio={"anchor_clocks": "free_running"},
    )
    write_log(log, radios.answers())
    found = run(log, heights(ROOM, whole=(0, 1, 2)))
    assert rms(found.positions - ROOM) < 0.05


def test_without_known_coordinates_the_frame_follows_the_convention(run, log):
    found = run(write_ranges(log, ROOM))
    assert found.positions[0].tolist() == [0, 0, 0]
    assert found.positions[1, 0] > 0 == found.positions[1, 1]
    assert found.positions[2, 1] > 0
    assert rms(aligned_errors(found.positions, ROOM, 3)) < min(0.15, 2 * rms(found.sigmas))
    assert "mirror image" in found.said
    assert "up may be down" in found.said


@pytest.mark.parametrize("handedness", [1, -1])
def test_three_known_anchors_fix_the_frame_even_in_utm(run, log, handedness):
    truth = ROOM * [1, handedness, 1] + [448_000, 5_411_000, 0]
    found = run(write_ranges(log, truth), heights(truth, whole=(1, 3, 6)))
    assert np.array_equal(found.positions[[1, 3, 6]], truth[[1, 3, 6]])
    assert rms(found.positions - truth) < 0.05
    assert "mirror" not in found.said


def test_two_known_anchors_leave_a_mirror_image_that_the_sigmas_cover(run, log):
    truth = ROOM * [1, -1, 1]
    found = run(write_ranges(log, truth), heights(truth, whole=(0, 1)))
    assert np.all(np.abs(found.positions - truth) < 3 * found.sigmas)
    assert "ambiguous" in found.said


def test_one_known_anchor_shifts_the_conventional_frame(run, log):
    found = run(write_ranges(log, ROOM), [(2, 112, 209, 3), *heights(ROOM)[:2], *heights(ROOM)[3:]])
    assert rms(found.positions - ROOM - [100, 200, 0]) < 0.1


def test_a_known_file_without_z_gives_a_2d_site(run, log):
    plan = ROOM[:, :2]
    found = run(write_ranges(log, plan), [(i, *plan[i]) for i in range(3)], columns="xy")
    assert rms(found.positions - plan) < 0.05


def test_a_flat_site_is_not_bent_by_noise_and_its_heights_are_called_uncertain(run, log):
    truth = ROOM * [1, 1, 0]
    found = run(write_ranges(log, truth))
    assert rms(aligned_errors(found.positions, truth, 3)) < 0.05
    assert "the heights may not be good enough" in found.said


def test_an_antenna_delay_in_all_ranges_is_found_and_does_not_stretch_the_site(run, log):
    found = run(write_ranges(log, ROOM, extra=dict.fromkeys(pairs_of(8), 0.6)), heights(ROOM))
    assert rms(aligned_errors(found.positions, ROOM, 2)) < 0.05
    assert float(re.search(r"ranges read (\S+)", found.said)[1]) == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize(
    ("ties", "word"),
    [
        ([(1, 8), (2, 8), (1, 9), (2, 9), (1, 10), (2, 10)], "ambiguous"),  # folds over a line
        ([(1, 8), (1, 9), (1, 10)], "warning"),  # swings around one anchor
    ],
)
def test_a_wing_that_the_links_do_not_hold_is_named_and_has_large_sigmas(run, log, ties, word):
    truth = np.vstack([ROOM, [[18, 1, 3], [19, 8, 3], [23, 4, 3]]])
    pairs = [*pairs_of(8), (8, 9), (8, 10), (9, 10), *ties]
    found = run(write_ranges(log, truth, pairs), heights(truth, whole=(0, 2, 3)))
    assert re.search(rf"{word}.* 8, 9, 10 ", found.said)
    assert np.linalg.norm(found.sigmas[8:], axis=1).min() > 3
    assert np.linalg.norm(found.sigmas[:8], axis=1).max() < 0.15


def test_an_obstruction_that_no_spare_link_can_show_is_within_the_sigmas(run, log):
    truth = ROOM[:4]
    found = run(write_ranges(log, truth, extra={(0, 2): 1.0}), heights(truth))
    errors = np.linalg.norm(aligned_errors(found.positions, truth, 2), axis=1)
    assert np.all(errors < 2 * np.linalg.norm(found.sigmas, axis=1))
    assert "may not be good enough" in found.said


def test_anchors_that_cannot_be_placed_are_named_and_left_out(run, log):
    truth = np.vstack([ROOM, [[20, 0, 3], [50, 0, 3], [55, 0, 3], [52, 6, 3]]])
    pairs = [*pairs_of(8), (1, 8), (9, 10), (9, 11), (10, 11)]
    found = run(write_ranges(log, truth, pairs), heights(truth))
    assert found.ids == list("01234567")
    assert re.search(r"left out.*: 8, 9, 10, 11;", found.said)


def test_a_mistyped_known_anchor_is_named(run, log):
    known = heights(ROOM, whole=range(6))
    known[3] = (3, 3.0, 6.0, 0.5)
    assert re.search(r"links of 3 do not fit.*known", run(write_ranges(log, ROOM), known).said)


def test_a_tag_that_drives_by_is_no_anchor(run, log):
    write_ranges(log, ROOM)
    with log.open("a") as stream:
        for step, anchor in itertools.product(range(20), range(8)):
            distance = np.linalg.norm(ROOM[anchor] - [0.6 * step, 2, 1])
            stream.write(f"{2 + 0.1 * step},robot,{anchor},{distance}\n")
    found = run(log, heights(ROOM))
    assert "robot" not in found.ids
    assert "'robot'" in found.said


def test_it_writes_the_anchor_file_that_its_parameter_file_names(run, log, tmp_path):
    (config := tmp_path / "robot.yaml").write_text("anchors: anchors.csv")
    assert run(write_ranges(log, ROOM), heights(ROOM), "--config", str(config)).ids


def test_ids_stay_text(run, log, tmp_path):
    ids = ["007", "7", "=1+1", "<b>", "1e3", "a,b", "A10", "A2"]
    found = run(write_ranges(log, ROOM, ids=ids), list(zip(ids, ROOM[:, 2])), columns="z")
    assert sorted(found.ids) == sorted(ids)
    assert found.ids.index("A2") < found.ids.index("A10")
    assert "\n=" not in (tmp_path / "anchors.csv").read_text()


def test_a_large_site_of_short_links_is_surveyed(run, log):
    grid = np.array([(12 * x, 12 * y, 4) for x in range(10) for y in range(7)], float)
    truth = grid + np.random.default_rng(1).uniform(-2, 2, grid.shape)
    pairs = [(i, j) for i, j in pairs_of(70) if np.linalg.norm(truth[i] - truth[j]) < 27]
    found = run(write_ranges(log, truth, pairs, {pairs[200]: 2.0}), heights(truth))
    assert rms(aligned_errors(found.positions, truth, 2)) < 0.05
    assert found.misfits == {frozenset(map(str, pairs[200]))}


@pytest.mark.parametrize(
    ("pairs", "known", "cause"),
    [
        ([(0, j) for j in range(1, 8)], "anchor,z\n0,3\n", "take turns as the tag"),
        slow(None, "anchor,x,y\n0,0,0\n1,12000,0\n2,12000,9000\n3,0,9000\n", "in metres"),
        (None, "anchor,z\nA0,3\n", "none of its anchors is in the log"),
    ],
)
def test_input_that_gives_no_survey_gets_its_cause(log, tmp_path, capsys, pairs, known, cause):
    (tmp_path / "known.csv").write_text(known)
    out = tmp_path / "out.csv"
    flags = ["--out", str(out), "--known", str(tmp_path / "known.csv")]
    assert main(["survey", str(write_ranges(log, ROOM, pairs)), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not out.exists()


@pytest.mark.parametrize("with_heights", [False, True])
def test_on_real_obstructed_links_the_stated_uncertainty_covers_the_error(
    run, recording, with_heights
):
    folder = recording("ucla")
    truth = np.array([anchor[1:4] for anchor in read_anchors(folder / "anchors.csv")])
    found = run(folder / "survey.csv", heights(truth) if with_heights else None)
    errors = aligned_errors(found.positions, truth, 2 if with_heights else 3)
    assert np.all(np.linalg.norm(errors, axis=1) < 2 * np.linalg.norm(found.sigmas, axis=1))
    assert "may not be good enough" in found.said


def test_a_long_stream_is_thinned_evenly():
    sample = Thinned(100)
    for item in range(10_000):
        sample.add(item)
    assert sample.items == list(range(0, 10_000, 128))
