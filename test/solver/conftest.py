"""Runs a test on each of the two paths."""

import pytest

from cftwlas import backend


@pytest.fixture
def numba():
    """Skips a test where nothing is compiled, as under CFTWLAS_BACKEND=numpy."""
    backend.warm()
    if backend.name() != "numba":
        pytest.skip("Numba is not installed, or is turned off")


@pytest.fixture(params=["numba", "numpy"])
def each_path(request):
    if request.param == "numba":
        yield request.getfixturevalue("numba")
    else:
        with backend.on_numpy():
            yield
