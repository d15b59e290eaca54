"""Fixtures that any test may use."""

import signal
from pathlib import Path

import pytest

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_configure():
    # A background job ignores Ctrl-C, and nohup a hang-up. So would the processes that tests stop.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def recording():
    """Gives the folder of a recorded run by its name, and skips the test where it is absent."""

    def find(name):
        if not (RECORDINGS / name / "log.csv").is_file():
            pytest.skip(f"the recorded run '{name}' is not in {RECORDINGS}")
        return RECORDINGS / name

    return find
