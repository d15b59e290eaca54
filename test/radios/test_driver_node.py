"""A simulated radio on a pseudo-terminal, through the driver and the localizer, over DDS."""

import socket
import threading
import time
from contextlib import contextmanager

import pytest
from pace import slow
from ros.harness import Graph

pytest.importorskip("serial")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from cftwlas.localizer import Localizer
from cftwlas.radios.formats import FORMATS
from cftwlas.simulation import load_scenario
from cftwlas.simulation.export import write_run
from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio
from cftwlas.simulation.radios.run import RadioSimulation
from cftwlas.sources import read_log
from cftwlas_ros.conversions import stamp_ns
from cftwlas_ros.msg import AnchorRangeArray, ClockOffset, Fix, TwoWayToaArray

RESUME_WITHIN_S = 2.0


@contextmanager
def playing(radio, run):
    """Plugs the radio in, and lets it speak from a thread."""
    stop = threading.Event()
    with radio:
        thread = threading.Thread(target=radio.play, args=(run.output(), stop.is_set))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def radio_status(reports):
    statuses = [s for report in reports for s in report.status if s.name.endswith(": radio")]
    return statuses[-1] if statuses else DiagnosticStatus()


def radio_values(reports):
    return {pair.key: pair.value for pair in radio_status(reports).values}


def as_stamped(log, graph, arrays):
    """The log at the driver's times, which count the wraps, and which a busy machine delays."""

    def stamps():
        if arrays and isinstance(arrays[0], AnchorRangeArray):
            return [array.header.stamp for array in arrays for _ in array.ranges]
        return [one.header.stamp for array in arrays for one in array.exchanges]

    graph.wait(lambda: len(stamps()) == len(log), "every row")
    return [answer._replace(time_ns=stamp_ns(stamp)) for answer, stamp in zip(log, stamps())]


@pytest.mark.parametrize("name", [slow("csv"), "dwm1001", slow("linktrack")])
def test_a_radio_gives_the_fixes_of_its_log_and_resumes_after_unplugging(tmp_path, name):
    # 32-bit stamps, anchors polled one by one, and a number that counts the polls.
    run = RadioSimulation(load_scenario("polled", duration=1.2), name)
    write_run(run, tmp_path)
    log = list(read_log(tmp_path / "log.csv"))
    radio = PseudoRadio(tmp_path / "port", FORMATS[name])
    with Graph() as graph:
        driver = graph.start("driver", port=radio.link, baud=FORMATS[name].baud)
        graph.start("localizer", "--params-file", tmp_path / "parameters.yaml")
        fixes = graph.subscribe(Fix, "fix")
        clocks = graph.subscribe(ClockOffset, "clock_offset")
        kind = (TwoWayToaArray, "toa_array") if name == "csv" else (AnchorRangeArray, "range_array")
        arrays = graph.subscribe(*kind)
        reports = graph.subscribe(DiagnosticArray, "/diagnostics")
        graph.wait(lambda: radio_values(reports).get("subscribers") == "3", "the nodes to meet")
        assert "plug the radio in" in radio_status(reports).message

        with playing(radio, run):
            stamped = as_stamped(log, graph, arrays)
            expected = list(Localizer(run.anchors, run.settings).run(stamped))
            graph.wait(lambda: len(fixes) >= len(expected), "a fix for every cycle")
        assert sum(fix.has_position for fix in fixes) >= 10
        for fix, logged in zip(fixes, expected):
            assert fix.status == logged.status.value
            assert list(fix.anchor_ids) == [link.anchor for link in logged.links]
            if logged.motion:
                position = fix.position.x, fix.position.y, fix.position.z
                assert position == pytest.approx(logged.motion.position, abs=1e-3)
        if name == "csv":
            (clock,) = fixes[-1].clock
            sent_ns = next(a.time_ns for a in log if a.cycle == fixes[-1].cycle)
            truth = run.clock(clock.tag_id, sent_ns, clock.reference)
            assert clock.offset == pytest.approx(truth.offset, abs=2e-9)
            graph.wait(lambda: clocks, "a clock offset")
        else:
            assert not clocks

        plugged_ns = time.time_ns()
        with playing(radio, RadioSimulation(load_scenario("polled"), name)):
            resumed = graph.wait(
                lambda: [f for f in fixes[len(expected) :] if f.has_position], "fixes to resume"
            )
        assert 0 < stamp_ns(resumed[0].header.stamp) - plugged_ns < RESUME_WITHIN_S * 1e9
        assert driver.stop() == 0
        assert "Traceback" not in driver.log


def test_diagnostics_and_the_log_follow_the_radio_from_a_wrong_format_to_its_ranges(tmp_path):
    form = FORMATS["dwm3001"]
    radio, scenario = PseudoRadio(tmp_path / "port", form), load_scenario("ranges")
    with Graph() as graph:
        driver = graph.start("driver", port=radio.link, format=form.name, tag_id="007")
        reports = graph.subscribe(DiagnosticArray, "/diagnostics")
        arrays = graph.subscribe(AnchorRangeArray, "range_array")
        with playing(radio, RadioSimulation(scenario, "mauwb")):
            graph.wait(lambda: "set format to mauwb" in radio_status(reports).message, "the cure")
        assert radio_status(reports).level == DiagnosticStatus.ERROR
        assert "set format to mauwb" in driver.log
        assert not arrays

        with playing(radio, RadioSimulation(scenario, form.name)):
            graph.wait(lambda: "receiving" in radio_status(reports).message and arrays, "ranges")
        values = radio_values(reports)
        assert radio_status(reports).level == DiagnosticStatus.OK
        assert (values["connections"], values["damaged_frames"]) == ("2", "0")
        assert int(values["skipped_bytes"]) > 0
        assert (arrays[0].tag_id, len(arrays[0].ranges)) == ("007", 8)


def test_lines_over_udp_are_read_by_a_pattern():
    with Graph() as graph, socket.socket(type=socket.SOCK_DGRAM) as tag:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            address = probe.getsockname()
        pattern = r"[#]?(?P<anchor>\w+): (?P<range_cm>\d{1,5})"
        driver = graph.start("driver", port="udp://{}:{}".format(*address), pattern=pattern)
        arrays = graph.subscribe(AnchorRangeArray, "range_array")
        graph.wait(lambda: tag.sendto(b"a: 150 b: 275", address) and arrays, "ranges")
        assert arrays[0].tag_id == "127.0.0.1"
        assert [(one.anchor_id, one.range) for one in arrays[0].ranges] == [("a", 1.5), ("b", 2.75)]
        assert driver.stop() == 0


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"format": "csv"}, "no port"), ({"format": "dwm1000"}, "format must be one of csv, dwm1001")],
)
def test_a_missing_or_wrong_parameter_gets_one_line(parameters, words):
    with Graph() as graph:
        driver = graph.start("driver", **parameters)
        assert driver.exit_status() == 2
        assert words in driver.log
        assert driver.log.count("\n") == 1
