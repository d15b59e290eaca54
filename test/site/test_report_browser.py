"""The report as a real browser lays it out, on a desk and on a phone."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from site_drives import ROOM, command, drive

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
WIDTHS = (1280, 360)
ODD_IDS = ["<b>", "=1+1", '"><img src=x onerror=alert(1)>', "</style>&amp;", "007", "W" * 64]
TAG = "<script>"

# A frame gives the page an exact width, and lets this page look into it.
PROBE = """
const look = frame => {
  const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
  const box = node => node.getBoundingClientRect(), map = box(page.querySelector(".map svg"));
  return {
    verdict: page.querySelector("h1").innerText,
    verdictBottom: box(page.querySelector("h1")).bottom,
    sideways: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    sections: all("h2").map(node => node.innerText),
    foreign: all("script, img, iframe, object, [src], [onerror]").length,
    loaded: frame.contentWindow.performance.getEntriesByType("resource").length,
    deadLinks: all("a").filter(a => !page.getElementById(a.getAttribute("href").slice(1))).length,
    rows: all("tbody th").map(node => node.textContent),
    pins: Object.fromEntries(all(".pin").map(pin => [pin.textContent, [
      box(pin).left + box(pin).width / 2 - map.left,
      map.bottom - box(pin).top - box(pin).height / 2,
    ]])),
    track: (b => [b.left - map.left, map.bottom - b.bottom, b.width, b.height])(
      box(page.querySelector(".map .tag0"))),
    chartsFilled: all(".chart svg").map(svg => Math.max(
      ...[...svg.querySelectorAll(":not(.grid)")].map(path => box(path).width / box(svg).width))),
    smallestText: Math.min(...all(".x, .y, .pin b, td").map(
      node => parseFloat(frame.contentWindow.getComputedStyle(node).fontSize))),
  };
};
onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(look));
"""


@pytest.mark.skipif(BROWSER is None, reason="no chromium or google-chrome on PATH")
def test_the_page_is_whole_to_scale_and_keeps_ids_as_text_at_any_width(tmp_path):
    names = [*ODD_IDS, "A7", "A8"]
    anchors = dict(zip(names, ROOM.values()))
    lap = [[2, 2, 1], [14, 2, 1], [14, 10, 1], [2, 10, 1]]
    tags = [{"id": TAG, "waypoints": lap, "speed": 2, "acceleration": 2}]
    run = drive(tmp_path, anchors, tags=tags, duration=22, output="time_stamps")
    listed = tmp_path / "anchors.csv"
    result = command(
        "report", tmp_path / "log.csv", "--anchors", listed, "--truth", tmp_path / "truth.csv",
        "--height", 1, "--out", tmp_path / "report.html",
    )  # fmt: skip
    assert (result.code, [anchor.id for anchor in run.anchors]) == (0, names)

    for seen in look_in_browser(tmp_path):
        assert seen["verdict"] == "Nothing to fix"
        assert seen["verdictBottom"] < 200
        assert seen["sections"] == [
            "Track",
            "Errors",
            "Availability",
            "Integrity",
            "Anchors",
            "Clock",
        ]
        assert [seen[key] for key in ("sideways", "foreign", "loaded", "deadLinks")] == [0] * 4
        assert set(seen["rows"]) >= {*names, TAG}
        assert seen["smallestText"] >= 11
        assert len(seen["chartsFilled"]) >= len(names) + 4
        assert min(seen["chartsFilled"]) > 0.9

        # Pixels from the first anchor, over the pixels of a metre, must give the site back.
        left, bottom = seen["pins"][names[0]]
        metre = (seen["pins"][names[2]][0] - left) / 16
        for name, (x, y) in seen["pins"].items():
            place = (x - left) / metre, (y - bottom) / metre
            assert place == pytest.approx(anchors[name][:2], abs=0.1)
        x, y, width, height = seen["track"]
        track = [value / metre for value in (x - left, y - bottom, width, height)]
        assert track == pytest.approx([2, 2, 12, 8], abs=0.5)


def look_in_browser(folder):
    page = html.escape((folder / "report.html").read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width={w} height=700 srcdoc="{page}"></iframe>' for w in WIDTHS)
    probe = folder / "probe.html"
    probe.write_text(f"<meta charset=utf-8><script>{PROBE}</script><body>{frames}", "utf-8")
    flags = [
        "--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking",
        "--disable-component-update", "--disable-sync", "--disable-quic",
        "--disable-dev-shm-usage", f"--user-data-dir={folder / 'profile'}", "--dump-dom",
    ]  # fmt: skip
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # without which it does not start as root
    shown = subprocess.run(
        [BROWSER, *flags, probe.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    body = re.search(r"<body>(\[.*\])</body>", shown.stdout, re.DOTALL)
    assert body, shown.stderr[-2000:]
    return json.loads(html.unescape(body[1]))
