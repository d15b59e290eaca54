import pytest
from view.viewing import Viewer, write_run


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def viewer(run):
    files = run.folder / "log.csv", "--anchors", run.folder / "anchors.csv"
    with Viewer(*files, "--map", run.folder / "map.yaml") as viewer:
        viewer.frame(until=lambda frame: frame["log"]["complete"])
        yield viewer
