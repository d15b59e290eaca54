import csv

import pytest

from cftwlas.cli.main import main
from cftwlas.simulation.paper import PUBLISHED, errors_at, table_column


@pytest.mark.parametrize(("anchors", "fewest", "most"), [(4, 13, 19), (5, 0, 0.5), (8, 0, 0.1)])
def test_the_papers_method_reproduces_its_table(anchors, fewest, most):
    ours, published = table_column(anchors, "paper", runs=10_000, seed=2), PUBLISHED[anchors]
    assert ours.bound == pytest.approx(published.bound, rel=0.01)
    assert fewest <= ours.large_errors < most
    if anchors == 8:
        assert ours.rmse == pytest.approx(published.rmse, rel=0.03)
        assert ours.raw_rmse == pytest.approx(published.raw_rmse, rel=0.04)


def test_as_in_the_papers_figure_only_a_poor_start_misses_the_bound():
    errors = errors_at(34, runs=4000, seed=2)
    for curve in ("paper", "robust", "iterative, started 50 m off"):
        assert errors[curve] == pytest.approx(errors["CRLB"], rel=0.05)
    assert errors["iterative, started 200 m off"]["position"] > 1.5 * errors["CRLB"]["position"]


def test_the_command_prints_the_published_table_and_draws_the_figure(tmp_path, capsys):
    assert main(["paper", "--runs", "50", "--out", str(tmp_path / "new")]) == 0
    assert "16.57 14983.23 14952.63 17.84" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "new/error_over_snr.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "new/error_over_snr.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["method"] == "CRLB"]
    bounds = {row["snr"]: float(row["position"]) for row in rows}
    assert bounds["10"] / bounds["30"] == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("runs", ["0", "many", "2.5", "1e9"])
def test_a_bad_number_of_runs_is_refused(runs, capsys):
    assert main(["paper", "--runs", runs]) == 2
    assert "--runs must be" in capsys.readouterr().err
