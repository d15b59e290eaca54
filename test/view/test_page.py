"""The page in a real browser, worked with the mouse and the keyboard."""

import math
from contextlib import closing

import pytest
from view.browser import DESK, PHONE, PROGRAM, Browser
from view.viewing import ANCHORS, ODD, Viewer

from cftwlas.view.board import Board
from cftwlas.view.server import Server
from cftwlas.view.tape import Tape

pytestmark = pytest.mark.skipif(PROGRAM is None, reason="no chromium or google-chrome on PATH")


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture
def page(chromium):
    yield chromium
    assert not chromium.errors


def pause_at(page, seconds):
    page.ask("document.querySelector('#play').click()")
    page.wait_for_text("#status", "Paused")
    page.ask("document.querySelector('#time').scrollIntoView({block: 'nearest'})")
    line, end = page.box("#time"), page.ask("+document.querySelector('#time').max")
    left, width, y = line["x"] + 8, line["width"] - 16, line["y"] + line["height"] / 2
    page.drag((left, y), (left + width * seconds / end, y))
    page.wait(f"Math.abs(app.state.frame.time - {seconds}) < 0.3")
    page.ask("scrollTo(0, 0)")


def pixel(page, point):
    """Once the plan has been drawn."""
    drawn = "await new Promise(done => requestAnimationFrame(() => setTimeout(done)))"
    return page.ask(f"({drawn}, app.plan.pixel({list(point)}))")


def colour(page, point):
    x, y = pixel(page, point)
    return page.ask(f"[...app.plan.pen.getImageData({x}, {y}, 1, 1).data]")


def click_on(page, point):
    (x, y), box = pixel(page, point), page.box("#plan")
    page.drag((box["x"] + x, box["y"] + y))


@pytest.mark.parametrize(("size", "scheme"), [(DESK, "light"), (PHONE, "dark")])
def test_it_draws_the_site_and_its_faults_and_keeps_ids_as_text(page, viewer, size, scheme):
    page.open(viewer.url, size, scheme)
    pause_at(page, 11.6)
    page.wait_for_text("#problems", "'A7': not heard")
    assert page.box("#problems")["bottom"] < size[1] / 3
    names = page.ask("[...document.querySelectorAll('#lists b')].map(one => one.textContent)")
    assert set(names) == {*ANCHORS, "cart", ODD}
    assert page.ask("document.querySelectorAll('img, b b').length") == 0
    assert page.ask("document.documentElement.scrollWidth") <= size[0]
    assert all(url.startswith((viewer.url, "data:")) for url in page.requests)
    dark = page.ask("getComputedStyle(document.body).backgroundColor") != "rgb(255, 255, 255)"
    assert dark == (scheme == "dark")

    healthy, silent = colour(page, (0, 0)), colour(page, (0, 12))
    assert healthy[1] > healthy[0] and silent[0] > silent[1]
    assert (colour(page, (4.7, 4.7))[3], colour(page, (7.5, 4.3))[3] < 10) == (255, True)

    click_on(page, page.ask("app.state.frame.tags.find(tag => tag.id == 'cart').position"))
    page.wait_for_text("#charts", "Clock drift")
    assert "blocked" in page.text("#links [data-id=A3]")
    assert "used" in page.text("#links [data-id=__proto__]")
    assert page.ask("document.querySelector('#links path + path').getBBox().width") > 10
    click_on(page, (16, 0))
    page.wait_for_text("#name", "Anchor A3")
    assert {"cart", ODD} <= set(page.text("#links").splitlines())


def test_the_keyboard_searches_chooses_pans_zooms_and_plays(page, viewer):
    page.open(viewer.url)
    page.press(" ")
    page.wait_for_text("#status", "Paused")
    page.click("#next")
    page.wait("app.state.frame.time >= 6")
    page.press("/", "C", "a")
    assert page.ask("document.querySelectorAll('#lists .row').length") == 1
    page.press("Enter")
    page.wait_for_text("#name", "Tag cart")
    page.press("Escape")
    page.wait("document.querySelector('#detail').hidden")

    def view():
        (x, y), corner = pixel(page, (8, 6)), pixel(page, (16, 6))
        return x, y, corner[0] - x

    x, y, length = view()
    assert pixel(page, (8, 14))[1] == pytest.approx(y - length)
    page.ask("document.querySelector('#plan').focus()")
    page.press("+", "ArrowRight")
    assert view() == pytest.approx((x - 60, y, 1.5 * length))
    page.drag((300, 300), (320, 340))
    assert view() == pytest.approx((x - 40, y + 40, 1.5 * length))
    page.press("0")
    assert view() == pytest.approx((x, y, length))

    page.ask("document.querySelector('#speed').value = 16")
    page.press(" ")
    page.wait_for_text("#tags", "stale")
    page.wait_for_text("#status", "Paused")  # at the end


def test_without_an_anchor_file_it_lists_the_ranges_and_says_how_to_map(page, run):
    with Viewer(run.folder / "log.csv") as viewer:
        viewer.frame(lambda frame: frame["log"]["complete"])
        page.open(viewer.url, PHONE)
        pause_at(page, 4)
        assert "cftwlas map" in page.text("#problems")
        place = run.simulation.truth("cart", run.start_ns + 4 * 10**9).position
        shown = float(page.text("#anchors [data-id=A1] :nth-child(3)").split()[0])
        assert shown == pytest.approx(math.dist(place, ANCHORS["A1"]), abs=0.6)


def test_it_shows_200_tags_and_says_when_it_has_no_data_and_reconnects(page, viewer):
    frame, board = viewer.frame(time=5), Board()
    tags = [frame["tags"][0] | {"id": f"{n}", "position": [n % 16, n / 16]} for n in range(200)]
    with closing(Tape(live=True)) as tape:
        tape.add(board.at(0))
        server = Server("0", tape, "")
        with server.running():
            page.open(server.url)
            assert page.text("#problems") == "No data yet"
        page.wait_for_text("#status", "No connection")
        board.post(0, frame | {"tags": tags})
        tape.add(board.at(0))
        with Server(server.url.removeprefix("http://"), tape, "").running():
            page.wait_for_text("#tags-title", "200")
            assert page.text("#status") == "● Live"
