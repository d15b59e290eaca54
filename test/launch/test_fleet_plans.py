"""What `workers:=` and `web:=` add to a launch."""

from pathlib import Path

import pytest

from cftwlas.errors import InputError


def test_workers_are_numbered_and_restarted(plan, parameters):
    processes = plan("localizer", workers=3)
    assert [*processes] == ["localizer", "localizer_1", "localizer_2"]
    assert [int(parameters(one)["worker"]) for one in processes.values()] == [0, 1, 2]
    assert all(one.respawn for one in processes.values())


def test_a_machine_may_run_some_of_them(plan):
    assert [*plan("localizer", workers=4, local_workers="2,3")] == ["localizer_2", "localizer_3"]
    assert [*plan("localizer", workers=4, worker=0)] == ["localizer"]
    with pytest.raises(InputError, match="from 0 to 3"):
        plan("localizer", workers=4, local_workers=4)


@pytest.mark.parametrize("name", ["localizer", "robot"])
def test_web_adds_the_page_on_loopback(plan, parameters, name):
    assert "web" not in plan(name, map="map.yaml")
    values = parameters(plan(name, web="true", map="map.yaml")["web"])
    assert (values["listen"], values["map"]) == ("127.0.0.1:8780", str(Path("map.yaml").absolute()))
