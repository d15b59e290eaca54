"""`cftwlas view` as another program sees it: the stream, the guards and the errors."""

import io
import json
import math
import threading
from contextlib import ExitStack, closing
from urllib.error import HTTPError

import pytest
from PIL import Image
from site_drives import command
from view.viewing import ANCHORS, MAP, ODD, Viewer, get

from cftwlas.radios.formats import FORMATS
from cftwlas.records import Range
from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio
from cftwlas.view.board import Board
from cftwlas.view.feeds import by_stamps
from cftwlas.view.floor import read_floor
from cftwlas.view.scene import PERIOD_S
from cftwlas.view.server import MOST_STREAMS, Server
from cftwlas.view.tape import Tape


def by_id(entries):
    return {entry["id"]: entry for entry in entries}


def status_of(url, **headers):
    try:
        with get(url, **headers) as response:
            return response.status
    except HTTPError as error:
        with error:
            return error.code


def test_a_frame_has_the_tags_where_they_were_and_names_the_faults(viewer, run):
    frame = viewer.frame(time=11.6, tag="cart")
    anchors, cart = by_id(frame["anchors"]), by_id(frame["tags"])["cart"]
    assert {name: one["position"] for name, one in anchors.items()} == ANCHORS
    truth = run.simulation.truth("cart", round(cart["stamp"] * 1e9)).position
    assert math.dist(cart["position"][:2], truth[:2]) < min(cart["protection"], 0.2)
    assert cart["links"]["A3"][1:] == [pytest.approx(1.5, abs=0.3), "blocked"]
    assert (cart["links"]["A1"][2], anchors["A7"]["state"]) == ("used", "silent")
    assert any("'A7'" in text and "check its power" in text for text in frame["problems"])
    assert [one["time"] for one in frame["history"][-2:]] == [11.4, 11.6]
    assert all(one["clock"] for one in frame["history"][10:])
    starts = {one["text"]: one["start"] for one in frame["log"]["faults"]}
    assert 10 <= min(at for text, at in starts.items() if "'A7'" in text) <= 11.5
    assert min(starts.values()) >= 6


@pytest.mark.parametrize("first", range(5))
def test_the_frame_at_which_a_fault_starts_shows_it(first):
    with closing(Tape(live=False)) as tape:
        for tick in range(15):
            anchor = {"id": "A", "state": "suspect" if tick > first else "ok"}
            tape.add({"anchors": [anchor], "tags": [], "problems": []})
        (fault,) = tape.faults
        assert "suspect" in tape.frame(round(fault["start"] / PERIOD_S), None, None)["anchors"]


def test_a_tag_that_falls_silent_is_stale_within_a_second_and_stays_where_it_was(viewer):
    before, after = (by_id(viewer.frame(time=at)["tags"])[ODD] for at in (15, 16.2))
    assert (before["state"], after["state"]) == ("ok", "stale")
    assert after["position"] == pytest.approx(before["position"], abs=0.15)


def test_it_serves_only_its_own_files_and_only_under_its_own_name(viewer):
    url, port = viewer.url, viewer.url.rpartition(":")[2]
    assert url.startswith("http://127.0.0.1:")
    assert {status_of(url + path) for path in ("/", "/app.js", "/map.png")} == {200}
    assert {status_of(url + path) for path in ("/server.py", "/../errors.py", "/map.pgm")} == {404}
    assert status_of(url, Host=f"localhost:{port}", Origin=f"http://localhost:{port}") == 200
    assert status_of(f"{url}/stream", Host=f"example.org:{port}") == 403
    assert status_of(f"{url}/stream", Origin="http://example.org") == 403
    assert {status_of(f"{url}/stream?{query}") for query in ("time=nan", "speed=x")} == {400}


def test_a_viewer_too_many_is_refused_until_another_leaves():
    with closing(Tape(live=True)) as tape, ExitStack() as stack:
        server = Server("0", tape, "")
        stack.enter_context(server.running())
        url = f"{server.url}/stream"
        streams = [stack.enter_context(get(url)) for _ in range(MOST_STREAMS)]
        assert (status_of(url), status_of(server.url)) == (503, 200)
        streams[0].close()
        assert server.streams.acquire(timeout=30)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("map.yaml", "- a list", "not a map as Nav2 saves it"),
        ("map.yaml", MAP.replace("0.5", "-1"), "not a map as Nav2 saves it"),
        ("map.yaml", MAP, "map.pgm cannot be read: No such file"),
        ("map.yaml", MAP.replace("map.pgm", "map.yaml"), "no picture"),
        ("map.pgm", "P5", "give the map's YAML file"),
    ],
)
def test_a_bad_map_is_named(run, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    result = command("view", run.folder / "log.csv", "--map", tmp_path / name, "--listen", 0)
    assert result.code == 2
    assert cause in result.said


def test_a_negated_map_gives_the_same_picture(run, tmp_path):
    with Image.open(run.folder / "map.pgm") as floor:
        floor.point(lambda shade: 255 - shade).save(tmp_path / "map.pgm")
    (tmp_path / "map.yaml").write_text(f"{MAP}negate: true\n")
    floor = read_floor(str(tmp_path / "map.yaml"))
    assert floor == read_floor(str(run.folder / "map.yaml"))
    assert (floor.origin, floor.size) == ([-2, -1, 0], [20, 14])
    assert Image.open(io.BytesIO(floor.png)).getpixel((13, 15))[3] == 255


def test_a_port_in_use_a_bad_address_and_a_missing_log_are_named(viewer, run):
    log = run.folder / "log.csv"
    for words, cause in (
        ((log, "--listen", viewer.url.removeprefix("http://")), "the port is in use"),
        ((log, "--listen", "localhost"), "ADDRESS:PORT"),
        ((run.folder / "absent.csv", "--listen", 0), "absent.csv"),
    ):
        result = command("view", *words)
        assert result.code == 2
        assert cause in result.said


def test_a_radio_without_an_anchor_file_shows_its_ranges_and_that_it_was_unplugged(tmp_path):
    lines = ((n * 10**8, b"A1,2.5\nA2,4.25\n") for n in range(1000))
    done, pattern = threading.Event(), r"(?P<anchor>\w+),(?P<range>[\d.]+)"
    with (
        PseudoRadio(tmp_path / "port", FORMATS["csv"]) as radio,
        Viewer(radio.link, "--pattern", pattern) as viewer,
    ):
        player = threading.Thread(target=radio.play, args=(lines, done.is_set))
        player.start()
        try:
            frame = viewer.frame(lambda frame: any(len(t["links"]) == 2 for t in frame["tags"]))
        finally:
            done.set()
            player.join()
        assert [link[0] for link in frame["tags"][0]["links"].values()] == [2.5, 4.25]
        assert "cftwlas map" in frame["problems"][-1]
        assert "log" not in frame
        radio.unplug()
        viewer.frame(lambda frame: frame["tags"][0]["state"] == "stale")
        viewer.frame(lambda frame: str(radio.link) in frame["problems"][0])


def test_a_logs_time_line_has_no_jump_back_and_no_endless_pause():
    stamps = [100, 101, 102, 5, 6, 10**6, 10**6 + 1]
    records = [Range(s * 10**9, "t", None, "A1", 1.0) for s in stamps]
    assert [now_ns / 1e9 for now_ns, _, _ in by_stamps(records)] == [0, 1, 2, 2, 3, 13, 14]


def test_a_tag_that_loses_its_position_stays_where_it_was_and_is_named():
    board = Board()
    for state, position in ("ok", [1, 2]), ("lost", None):
        tag = {"id": "t", "state": state, "position": position, "silence": 0, "rate": 5}
        board.post(0, {"anchors": [], "tags": [tag], "problems": []})
    frame = board.at(0)
    assert (frame["tags"][0]["position"], frame["problems"]) == ([1, 2], ["tag 't' is lost"])


def test_a_clock_that_is_out_of_sync_is_a_problem_only_after_the_start():
    board, counts = Board(), []
    anchor = {"id": "A", "state": "out_of_sync", "cause": "settling", "rate": 5}
    tag = {"id": "t", "state": "ok", "position": [1, 2], "silence": 0, "rate": 5}
    for time in (10, 11, 13):
        board.post(time, {"anchors": [anchor], "tags": [tag], "problems": []})
        counts.append(len(board.at(time)["problems"]))
    assert counts == [0, 0, 1]


def test_a_live_tape_and_its_board_stop_growing_while_tags_come_and_go():
    board, sizes = Board(), []
    with closing(Tape(live=True)) as tape:
        for tick in range(5000):
            tag = {"id": f"{tick // 500}", "state": "ok", "position": [1, 2], "silence": 0}
            board.post(tape.due, {"anchors": [], "tags": [tag | {"rate": 5}], "problems": []})
            tape.add(board.at(tape.due))
            sizes.append(tape._db.execute("PRAGMA page_count").fetchone()[0])
        assert sizes[-1] <= 1.05 * sizes[2500]
        assert len(json.loads(tape.frame(tape.last, None, None)["tags"])) == 3
