"""Receptions and range differences in files and bags, and several logs as one."""

import pytest

from cftwlas.cli.main import main
from cftwlas.errors import InputError
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.merging import merged
from cftwlas.files.parcels import records_in
from cftwlas.files.playback import cues
from cftwlas.records import Anchor, Difference, Range, Reception
from cftwlas.simulation import simulate
from cftwlas.sources import read_log


def nearly(records):
    return [pytest.approx(record, abs=1e-5) for record in records]


@pytest.mark.parametrize("name", ["network", "uplink", "downlink", "differences"])
def test_the_simulators_log_and_bag_hold_all_that_it_played(tmp_path, name):
    pytest.importorskip("rosbags")
    assert main(["simulate", name, "--out", str(tmp_path), "--duration", "0.4", "--bag"]) == 0
    played = list(simulate(name, duration=0.4).records())
    assert list(read_log(tmp_path / "log.csv")) == played
    assert sorted(read_log(tmp_path / "bag")) == nearly(sorted(played))
    assert not (tmp_path / "network.csv").exists()


def test_packets_of_another_kind_than_the_tags_get_a_log_of_their_own(tmp_path, capsys):
    site = "anchors: {a: [0, 0], b: [9, 0]}\ntags: [{position: [1, 1]}]\nduration: 1\n"
    (tmp_path / "site.yaml").write_text(site + "radio: {network: one_way}")
    assert main(["simulate", str(tmp_path / "site.yaml"), "--out", str(tmp_path)]) == 0
    assert "network.csv --config" in capsys.readouterr().err
    logs = [read_log(tmp_path / name) for name in ("log.csv", "network.csv")]
    assert list(merged(logs)) == list(simulate(tmp_path / "site.yaml").records())


def test_a_reception_needs_only_its_own_stamp(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("RX;Receiver ID;Time;Sender ID\n0xff00;A1;1,5;7\n")
    assert list(read_log(path)) == [Reception(1_500_000_000, "7", "A1", None, None, 0xFF00)]
    path.write_text("time,sender,receiver,tx,rx\n1,7,A1,,5\n1,7,A2,0,6\n")
    assert [(one.tx, one.rx) for one in read_log(path)] == [(None, 5), (0, 6)]
    path.write_text("time,sender,receiver,tx\n1,7,A1,5\n")
    with pytest.raises(InputError, match="no column 'rx'"):
        read_log(path)


def test_differences_take_a_unit_and_the_anchor_files_spelling(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "time,tag,anchor,reference,difference (mm)\n1,t,0x1a,0x1b,-250\n2,t,0x1b,0x1a,0\n"
    )
    found = list(read_log(path, [Anchor("1A", 0, 0), Anchor("1B", 5, 0)]))
    assert found == [
        Difference(10**9, "t", "1A", "1B", -0.25),
        Difference(2 * 10**9, "t", "1B", "1A", 0),
    ]


def test_a_recording_of_differences_opens_whole(recording):
    found = list(read_log(recording("crazyflie_tdoa") / "log.csv"))
    assert len(found) == 2044
    assert found[0] == Difference(863_044_000, "0", "2", "4", 1.1823)


def test_a_player_sends_each_packets_receptions_together():
    played = list(simulate("uplink", duration=0.1).records())
    sent = [records_in(cue.message) for cue in cues(played, 0.15)]
    assert [len(records) for records in sent] == [7] * 8 + [8]
    assert [one for records in sent for one in records] == played


def test_a_wild_time_does_not_hold_back_the_rest_of_its_log():
    one, other = ([Range(2 * n + odd, "t", None, "a", 1) for n in range(200)] for odd in (0, 1))
    one[10] = one[10]._replace(time_ns=10**18)
    both = list(merged([one, other]))
    assert [record for record in both if record.time_ns % 2 == 0] == one
    assert [record.time_ns for record in both[200:]] == list(range(200, 400))


def test_solve_gives_the_same_for_a_log_in_two_halves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = simulate("ranges", duration=1)
    write_anchors("anchors.csv", run.anchors)
    for name, remainders in {"whole.csv": (0, 1), "even.csv": (0,), "odd.csv": (1,)}.items():
        write_log(name, (answer for answer in run.answers() if answer.cycle % 2 in remainders))
    outputs = []
    for logs in ["whole.csv"], ["odd.csv", "even.csv"]:
        assert main(["solve", *logs, "--anchors", "anchors.csv", "--track"]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    assert main(["solve", *logs, "--anchors", "anchors.csv", "--out", "even.csv"]) == 2


def test_a_command_that_needs_ranges_says_what_it_leaves_out(tmp_path, capsys):
    write_log(tmp_path / "log.csv", simulate("differences", duration=1).records())
    assert main(["survey", str(tmp_path / "log.csv"), "--out", str(tmp_path / "out.csv")]) == 2
    assert "70 receptions or range differences are left out" in capsys.readouterr().err
