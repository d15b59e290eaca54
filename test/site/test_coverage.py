"""`cftwlas coverage` against geometry, and against Monte Carlo runs of the solver."""

import csv
import re

import numpy as np
import pytest
from scipy.optimize import leastsq

import cftwlas
from cftwlas.cli.main import main
from cftwlas.files.anchors import write_anchors
from cftwlas.records import Anchor
from cftwlas.settings import Settings
from cftwlas.site.coverage.bounds import Radio, bounds_at

WAREHOUSE = [(0, 0, 5), (12, 0, 0.4), (24, 0, 5), (24, 8, 0.4), (24, 16, 5), (12, 16, 0.4),
             (0, 16, 5), (0, 8, 0.4)]  # fmt: skip
SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]


def anchors_at(places):
    return [Anchor(f"A{number}", *place) for number, place in enumerate(places)]


@pytest.fixture
def run(tmp_path, capsys):
    def coverage(anchors, *flags, out="map.csv", code=0):
        write_anchors(tmp_path / "anchors.csv", anchors)
        files = ["--anchors", str(tmp_path / "anchors.csv"), "--out", str(tmp_path / out)]
        assert main(["coverage", *files, *map(str, flags)]) == code
        return capsys.readouterr()

    return coverage


def cells_in(folder):
    rows = list(csv.DictReader((folder / "map.csv").read_text().splitlines()))
    return {name: np.array([float(row[name] or "inf") for row in rows]) for name in rows[0]}


def monte_carlo(places, point, runs=1500, **options):
    """RMS errors, horizontal and vertical, of a tag at rest with 0.1 m on each time of arrival."""
    random = np.random.default_rng(0)
    distances = np.linalg.norm(places - point, axis=1)
    delay = 0.001 * np.arange(1, len(places) + 1)
    noise = random.normal(0, 0.1, (2, runs, len(places)))
    request, response = distances - 70 + noise[0], distances + 70 + 900 * delay + noise[1]
    errors = cftwlas.solve(places, request, response, delay, **options).position - point
    return np.sqrt(np.mean(errors[:, :2] ** 2) * 2), np.sqrt(np.mean(errors[:, 2] ** 2))


@pytest.mark.parametrize(
    ("speed_sigma", "reach", "most"), [(2, 99, 8), (0, 99, 8), (2, 21, 8), (2, 99, 5)]
)
def test_the_map_agrees_with_monte_carlo_runs_of_the_solver(
    run, tmp_path, speed_sigma, reach, most
):
    run(
        anchors_at(WAREHOUSE),
        *("--height", 1.2, "--request-sigma", 0.1, "--response-sigma", 0.1),
        *("--speed-sigma", speed_sigma, "--max-range", reach, "--max-anchors", most),
    )
    cells, places = cells_in(tmp_path), np.array(WAREHOUSE, float)
    for k in (1500, 6100, 9700):
        point = np.array([cells["x"][k], cells["y"][k], 1.2])
        distances = np.linalg.norm(places - point, axis=1)
        heard = places[distances <= min(reach, np.sort(distances)[most - 1])]
        assert cells["anchors"][k] == len(heard)
        free = monte_carlo(heard, point, speed_sigma=speed_sigma)
        level = monte_carlo(heard, point, speed_sigma=speed_sigma, height=1.2)[0]
        assert (cells["horizontal"][k], cells["vertical"][k]) == pytest.approx(free, rel=0.1)
        assert cells["horizontal_known_height"][k] == pytest.approx(level, rel=0.1)


def test_at_the_centre_of_a_square_the_error_is_that_of_one_range():
    centre = np.array([[5.0, 5, 0]])
    plain = anchors_at(SQUARE)
    calibrated = [anchor._replace(sigma=0.03) for anchor in plain]
    for anchors, settings, sigma in [
        (plain, Settings(range_sigma=0.05), 0.05),
        (
            plain,
            Settings(anchor_clocks="free_running", request_sigma=0.3, response_sigma=0.4),
            0.25,
        ),
        (calibrated, Settings(anchor_clocks="free_running"), 0.03),
    ]:
        assert bounds_at(anchors, centre, settings, Radio()).horizontal == pytest.approx(sigma)


def test_in_the_plane_of_the_anchors_only_the_height_is_lost():
    anchors = anchors_at([(*place, 1.0) for place in SQUARE])
    bounds = bounds_at(anchors, np.array([[5.0, 5, 1]]), Settings(range_sigma=0.05), Radio())
    assert (bounds.horizontal, bounds.vertical) == (pytest.approx(0.05), np.inf)


def test_the_share_under_the_target_counts_the_area_out_of_range_against_it(run):
    huddle = anchors_at([(0, 0), (0.02, 0), (0, 0.02)])
    said = run(huddle, "--area", -10, -10, 10, 10, "--max-range", 10, "--target", 1e6)
    share = float(re.search(r"horizontal.* (\S+) %", said.out)[1])
    assert share == pytest.approx(100 * np.pi / 4, abs=0.5)
    assert re.search(r"21\.\d % of the area has fewer than 3 anchors", said.err)


@pytest.mark.parametrize(
    ("places", "flags", "words"),
    [
        ([(*place, 3) for place in SQUARE], [], "flat"),
        ([(x, y, 3 + 0.2 * x) for x, y in SQUARE], [], "flat"),
        ([(0, 0), (2, 0), (2, 2), (0, 2)], [], "clustered"),
        (SQUARE, ["--area", -40, -40, 40, 40], "clustered"),
        ([(0, 0), (2, 0), (2, 2), (0, 2), (30, 20)], [], "4 of the 5 anchors are clustered"),
        ([(0, 0), (10, 0.1), (20, 0), (30, 0)], [], "in a line"),
    ],
)
def test_a_poor_layout_gets_a_warning_in_words(run, places, flags, words):
    assert re.search(f"warning: .*{words}", run(anchors_at(places), *flags).err)


def test_a_good_layout_gets_no_warning(run):
    assert run(anchors_at(WAREHOUSE), "--height", 1).err == ""


def test_the_picture_shows_ids_as_text(run, tmp_path):
    pytest.importorskip("matplotlib")
    ids = [r"$\nonsense$", "<b>", "=1+1", "007"]
    anchors = [Anchor(name, *place) for name, place in zip(ids, SQUARE)]
    run(anchors, out="map.png")  # a formula would not parse
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "out", "cause"),
    [
        ([], "map.doc", ".png"),
        ([], "anchors.csv", "this is an input"),
        (["--max-anchors", 2], "map.csv", "--max-anchors"),
        (["--max-range", "nan"], "map.csv", "--max-range"),
        (["--target", 0], "map.csv", "--target"),
        (["--area", 0, 10, 0, 5], "map.csv", "XMIN YMIN XMAX YMAX"),
    ],
)
def test_a_bad_argument_is_named(run, flags, out, cause):
    assert cause in run(anchors_at(SQUARE), *flags, out=out, code=2).err


@pytest.mark.parametrize("mode", ["uplink", "downlink", "differences"])
@pytest.mark.parametrize("point", [(12, 8, 1), (3, 14, 1), (26, 3, 1)])
def test_a_one_way_map_agrees_with_monte_carlo_runs_of_least_squares(mode, point):
    places, random = np.array(WAREHOUSE), np.random.default_rng(0)
    settings = Settings(request_sigma=0.04, response_sigma=0.02, anchor_sync_sigma=0.03)
    sigma = np.hypot(0.04 if mode == "uplink" else 0.02, 0.03)

    def arrivals(state):  # a position and a clock
        return np.linalg.norm(places - state[:3], axis=1) + state[3]

    truth = np.array([*point, 70.0])
    noisy = arrivals(truth) + random.normal(0, sigma, (200, len(places)))
    fits = [leastsq(lambda state, one=one: arrivals(state) - one, truth)[0] for one in noisy]
    squares = np.mean((fits - truth) ** 2, axis=0)
    bounds = bounds_at(anchors_at(WAREHOUSE), np.array([point], float), settings, Radio(mode=mode))
    assert bounds.horizontal[0] == pytest.approx(np.sqrt(squares[:2].sum()), rel=0.12)
    assert bounds.vertical[0] == pytest.approx(np.sqrt(squares[2]), rel=0.12)


def test_one_way_packets_need_an_anchor_more_and_a_tag_among_them(run, tmp_path):
    inside = run(anchors_at(SQUARE), "--mode", "uplink")
    assert cells_in(tmp_path)["horizontal"].min() == pytest.approx(0.16, rel=0.01)  # σ √(4 / n)
    assert "uplink" in inside.out and not inside.err
    around = run(anchors_at(SQUARE), "--mode", "downlink", "--area", -5, -5, 15, 15)
    assert re.search("7[456] % of the area lies outside the anchors", around.err)
    assert "fewer than 4 anchors" in run(anchors_at(SQUARE[:3]), "--mode", "uplink").err
