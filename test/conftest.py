"""Fixtures that any test may use."""

from pathlib import Path

import pytest

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def recording():
    """Gives the folder of a recorded run by its name, and skips the test where it is absent."""

    def find(name):
        if not (RECORDINGS / name / "log.csv").is_file():
            pytest.skip(f"the recorded run '{name}' is not in {RECORDINGS}")
        return RECORDINGS / name

    return find
