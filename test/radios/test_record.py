"""`cftwlas record` and `cftwlas simulate --radio`, as a user runs them."""

import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("serial")

from cftwlas.cli.main import main
from cftwlas.files.anchors import read_anchors
from cftwlas.localizer import Localizer
from cftwlas.radios.formats import FORMATS
from cftwlas.simulation import load_scenario
from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio
from cftwlas.simulation.radios.run import RadioSimulation
from cftwlas.sources import read_log

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_S = 60


def simulated(name, scenario="polled", duration=2, **changes):
    return RadioSimulation(load_scenario(scenario, duration=duration, **changes), name)


def record(folder, data, name, *flags):
    (folder / "capture").write_bytes(data)
    out = folder / "log.csv"
    return main(["record", str(folder / "capture"), "--format", name, "--out", str(out), *flags])


def spoken(run):
    return b"".join(data for _, data in run.output())


def measured(answers):
    return [(answer.tag, *answer[3:]) for answer in answers]


def wait(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def command():
    """Starts `cftwlas` as a process."""
    started = []

    def start(*arguments, **options):
        words = [sys.executable, "-m", "cftwlas", *map(str, arguments)]
        started.append(
            subprocess.Popen(words, cwd=ROOT, stderr=subprocess.PIPE, text=True, **options)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("name", FORMATS)
def test_a_capture_gives_the_simulated_log_at_its_times(tmp_path, name):
    run = simulated(name)
    assert record(tmp_path, spoken(run), "auto", "--rate", "10") == 0
    logged, sent = list(read_log(tmp_path / "log.csv")), list(run.answers())
    assert measured(logged) == measured(sent)
    assert np.ptp([a.time_ns - b.time_ns for a, b in zip(logged, sent)]) < 1e6


@pytest.mark.parametrize(("name", "scenario"), [("linktrack", "ranges"), ("csv", "warehouse")])
def test_a_capture_that_holds_a_clock_needs_no_rate(tmp_path, name, scenario):
    assert record(tmp_path, spoken(simulated(name, scenario, radio={"rate": 4})), name) == 0
    times = sorted({answer.time_ns for answer in read_log(tmp_path / "log.csv")})
    assert np.diff(times) == pytest.approx(0.25e9, rel=1e-3)


def test_cycles_lost_from_a_capture_leave_their_gap(tmp_path):
    frames = [data for _, data in simulated("mauwb").output()]
    assert record(tmp_path, frames[0] + frames[1] + frames[5], "mauwb") == 0
    times = sorted({answer.time_ns for answer in read_log(tmp_path / "log.csv")})
    assert np.diff(times).tolist() == [0.1e9, 0.4e9]


def test_a_capture_of_32_bit_stamps_solves_to_the_true_position_and_clock(tmp_path):
    run = simulated("csv")
    assert record(tmp_path, spoken(run), "csv") == 0
    log = list(read_log(tmp_path / "log.csv"))
    fix = list(Localizer(run.anchors, run.settings).run(log))[-1]
    time_ns = fix.time_ns - log[0].time_ns + next(run.answers()).time_ns
    assert fix.motion.position[:2] == pytest.approx(
        run.truth(fix.tag, time_ns).position[:2], abs=0.3
    )
    assert fix.clock.drift == pytest.approx(
        run.clock(fix.tag, time_ns, fix.clock.reference).drift, abs=1e-7
    )


def test_real_time_stamps_printed_as_rows_come_back_unchanged(tmp_path, recording):
    path = recording("ucla") / "log.csv"
    rows = b"".join(line.partition(b",")[2] for line in path.read_bytes().splitlines(True)[1:])
    assert record(tmp_path, rows, "csv") == 0
    logged = {answer[1:]: answer.time_ns for answer in read_log(tmp_path / "log.csv")}
    real = {answer[1:]: answer.time_ns for answer in read_log(path)}
    assert logged.keys() == real.keys()
    lags_s = [(real[key] - logged[key]) / 1e9 for key in real]
    assert np.ptp(np.percentile(lags_s, [5, 95])) < 0.05  # the recording's own jitter


def test_a_capture_that_powershell_saved_is_read(tmp_path):
    run = simulated("dwm3001")
    assert record(tmp_path, spoken(run).decode().encode("utf-16"), "dwm3001") == 0
    assert measured(read_log(tmp_path / "log.csv")) == measured(run.answers())


def test_the_anchors_of_a_dwm1001_are_written_beside_the_log(tmp_path):
    run = simulated("dwm1001")
    assert record(tmp_path, spoken(run), "dwm1001", "--tag-id", "007") == 0
    heard = {answer.anchor for answer in run.answers()}
    assert read_anchors(tmp_path / "log_anchors.csv") == [a for a in run.anchors if a.id in heard]
    assert {answer.tag for answer in read_log(tmp_path / "log.csv")} == {"007"}


def test_anchors_that_were_never_placed_are_not_written(tmp_path, capsys):
    line = b"DIST,2,AN0,1A2B,0.00,0.00,0.00,3.41,AN1,0C7D,0.00,0.00,0.00,4.87\r\n"
    assert record(tmp_path, line * 3, "dwm1001") == 0
    assert not (tmp_path / "log_anchors.csv").exists()
    assert "at one place" in capsys.readouterr().err


@pytest.mark.parametrize(("rows", "said"), [(1, "skipped 1 damaged"), (2, "left out 2 rows")])
def test_stray_ranges_among_time_stamps_do_not_cost_the_log(tmp_path, capsys, rows, said):
    run = simulated("csv")
    stray = b"".join(f"{run.tags[0]},B{row},2.5\r\n".encode() for row in range(rows))
    assert record(tmp_path, spoken(run) + stray + spoken(run), "csv") == 0
    assert measured(read_log(tmp_path / "log.csv")) == measured(run.answers()) * 2
    assert said in capsys.readouterr().err


def data_frame():
    data = b"\x55\x02\x0c\x00" + bytes(7)
    return data + bytes([sum(data)])


@pytest.mark.parametrize(
    ("data", "flags", "status", "words"),
    [
        (spoken(simulated("dwm1001")), (), 2, "set format to dwm1001"),
        (data_frame() * 3, (), 2, "choose Node_Frame3"),
        (bytes(range(128, 256)), (), 2, "captured at 115200 baud"),
        (b"", (), 1, "no data came"),
        (b"", ("--rate", "0"), 2, "--rate must be from"),
        (b"", ("--duration", "3"), 2, "--duration is for a port"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_capture_that_gives_nothing_is_explained(tmp_path, capsys, data, flags, status, words):
    assert record(tmp_path, data, "mauwb", *flags) == status
    assert words in capsys.readouterr().err
    assert not (tmp_path / "log.csv").exists()


def test_an_older_log_is_kept(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("older")
    assert record(tmp_path, spoken(simulated("mauwb")), "mauwb") == 2
    assert "it exists" in capsys.readouterr().err
    assert (tmp_path / "log.csv").read_text() == "older"


def test_an_older_anchor_file_is_kept_and_the_radios_goes_beside_it(tmp_path, capsys):
    (tmp_path / "log_anchors.csv").write_text("calibrated")
    assert record(tmp_path, spoken(simulated("dwm1001")), "dwm1001") == 0
    assert (tmp_path / "log_anchors.csv").read_text() == "calibrated"
    assert len(read_anchors(tmp_path / "log_anchors_2.csv")) >= 4
    assert "log_anchors_2.csv" in capsys.readouterr().err


def test_on_a_full_disk_every_whole_cycle_before_is_kept(tmp_path, command, caplog):
    run, out = simulated("mauwb"), tmp_path / "log.csv"
    (tmp_path / "capture").write_bytes(spoken(run))
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2000, 2000))
    recorder = command("record", tmp_path / "capture", "--out", out, preexec_fn=limit)
    assert recorder.wait(TIMEOUT_S) == 2
    kept = measured(read_log(out))
    assert f"the {len(kept)} answers before that are kept" in recorder.stderr.read()
    assert kept == measured(run.answers())[: len(kept)] and out.stat().st_size > 1700
    assert not caplog.records


def test_a_port_that_is_not_there_is_refused(tmp_path, capsys):
    port, out = tmp_path / "port", tmp_path / "log.csv"
    assert main(["record", str(port), "--format", "csv", "--out", str(out)]) == 2
    assert "plug the radio in" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_the_log_is_whole_after_a_signal_in_the_middle_of_a_frame(tmp_path, command, number):
    run = simulated("mauwb")
    with PseudoRadio(tmp_path / "port", FORMATS["mauwb"]) as radio:
        recorder = command("record", radio.link, "--format", "mauwb", "--out", tmp_path / "log.csv")
        assert "Ctrl-C ends it" in recorder.stderr.readline()
        radio.send(spoken(run) + spoken(run)[:40])
        rows = len(list(run.answers()))
        wait(lambda: (tmp_path / "log.csv").read_text().count("\n") > rows)
        recorder.send_signal(number)
        assert recorder.wait(TIMEOUT_S) == (-number if number == signal.SIGKILL else 0)
    assert measured(read_log(tmp_path / "log.csv")) == measured(run.answers())
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_the_simulator_speaks_its_log_to_the_recorder(tmp_path, command):
    port, out = tmp_path / "port", tmp_path / "recorded.csv"
    radio = command("simulate", "hall", "--out", tmp_path, "--radio", "dwm1001", "--duration", 1)
    wait(port.exists)
    recorder = command("record", port, "--out", out)
    assert radio.wait(TIMEOUT_S) == 0
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(TIMEOUT_S) == 0
    assert measured(read_log(out)) == measured(read_log(tmp_path / "log.csv"))
    assert not port.is_symlink()


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_documented_printf_gives_the_stamps_and_the_drift_with_our_sign(tmp_path):
    printf = re.search(r"```c\n(.*?)```", (ROOT / "docs/radios.md").read_text(), re.DOTALL)[1]
    (tmp_path / "tag.c").write_text(
        "#include <stdio.h>\nint main(void) {\n"
        "unsigned long poll_tx_ts = 4294967000, poll_rx_ts = 2, resp_tx_ts = 3, resp_rx_ts = 4;\n"
        "unsigned char frame_seq_nb = 255; float clockOffsetRatio = 12.345e-6f;\n"
        f"for (int anchor = 1; anchor < 3; anchor++) {{ {printf} }} }}\n"
    )
    subprocess.run(["cc", "-Wall", "-Werror", "tag.c", "-o", "tag"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(tmp_path / "tag")
    widest = len(printed) // 2 + 3 * 9 + 2  # with ten digits in each stamp, and three in an id
    assert widest * 10 / 115200 < 0.007  # what the page says that a line takes
    assert record(tmp_path, printed, "csv") == 0
    _, answer = read_log(tmp_path / "log.csv")
    assert answer[2:8] == (255, "2", 4294967000, 2, 3, 4)
    assert answer.drift == pytest.approx(-12.345e-6)
    assert answer.drift_sigma > 0
