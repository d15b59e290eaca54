"""Runs a test on each of the two paths."""

import pytest

from cftwlas.solver.batch import SOLVE_EACH


@pytest.fixture
def numba():
    """Skips a test where nothing is compiled, as under CFTWLAS_BACKEND=numpy."""
    if not SOLVE_EACH.wait():
        pytest.skip("Numba is not installed, or is turned off")


@pytest.fixture(params=["numba", "numpy"])
def each_path(request):
    if request.param == "numba":
        yield request.getfixturevalue("numba")
    else:
        with SOLVE_EACH.on_numpy():
            yield
