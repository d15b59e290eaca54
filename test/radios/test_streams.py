"""Seeded properties of every parser, on streams that are split, cut and corrupted."""

import math
import pickle
import re
from random import Random

import pytest

from cftwlas.radios.detection import AUTO, detect
from cftwlas.radios.formats import DEFAULT_TAG, FORMATS
from cftwlas.radios.parser import MAX_FRAME_BYTES
from cftwlas.radios.receiver import Receiver
from cftwlas.records import Range
from cftwlas.simulation import load_scenario
from cftwlas.simulation.radios.run import RadioSimulation

SEEDS = range(30)


@pytest.fixture(scope="module", params=FORMATS)
def radio(request):
    """A format's name, the frames of a simulated run, and the answers in its log."""
    run = RadioSimulation(load_scenario("polled", duration=1.2), request.param)
    return request.param, [data for _, data in run.output()][:16], list(run.answers())


def measured(answers):
    """Less a range's sigma, which a smoothed format works out from the frames before."""
    answers = (one._replace(sigma=0) if isinstance(one, Range) else one for one in answers)
    return [(answer.tag, *answer[3:]) for answer in answers]


def parse(name, data, random=None):
    parser, frames, index = FORMATS[name].parser(DEFAULT_TAG), [], 0
    while index < len(data):
        size = random.choice((1, 2, 7, 64, 500)) if random else len(data)
        frames += parser.feed(data[index : index + size], index)
        index += size
    return [measured(frame.answers) for frame in frames], parser


def mangled(frames, random):
    data = bytearray(b"".join(frames))
    for _ in range(random.randint(1, 12)):
        at, size = random.randrange(len(data) + 1), random.choice((1, 1, 3, 40))
        source = random.randrange(len(data) + 1)
        data[at : at + random.choice((0, size))] = random.choice(
            (b"", random.randbytes(size), data[source : source + size])
        )
    return bytes(data)


def test_what_is_read_is_what_the_simulator_logged_however_it_is_split(radio):
    name, frames, logged = radio
    for seed in SEEDS:
        found, parser = parse(name, b"".join(frames), Random(seed))
        flat = [answer for frame in found for answer in frame]
        assert len(found) == len(frames)
        assert flat == measured(logged)[: len(flat)]
        assert (parser.counts.skipped_bytes, parser.counts.damaged_frames) == (0, 0)


def test_the_frame_after_one_cut_anywhere_is_read(radio):
    name, frames, _ = radio
    expected = parse(name, b"".join(frames[:4]))[0]
    # Cut within its tag, a csv row is the start of the next one's, and nothing tells them apart.
    first = frames[2].index(b",") + 1 if name == "csv" else 1
    for cut in range(first, len(frames[2])):
        for kept in (frames[2][:cut], frames[2][cut:]):
            found, _ = parse(name, frames[0] + frames[1] + kept + frames[3])
            assert found[-1] == expected[3], kept


def test_after_any_damage_the_next_whole_frame_is_read_at_once(radio):
    name, frames, _ = radio
    expected = parse(name, b"".join(frames))[0]
    line_end = b"\n" if name == "csv" else b""  # which is all that opens a row
    for seed in SEEDS:
        random = Random(seed)
        damage = mangled(frames[2:-1], random) + random.randbytes(random.randrange(300))
        data = b"".join(frames[:2]) + damage + line_end + frames[-1]
        found, parser = parse(name, data, random)
        assert found[-1] == expected[-1], seed
        assert found == parse(name, data)[0], seed
        assert 0 < parser.counts.skipped_bytes <= len(damage) + len(line_end), seed


def test_noise_gives_no_frame(radio):
    found, parser = parse(radio[0], Random(1).randbytes(300_000))
    parser.finish()
    assert (found, parser.counts.skipped_bytes) == ([], 300_000)


@pytest.mark.parametrize("kind", ["endless frame", "endless openings", "new tags"])
def test_no_stream_makes_a_parser_grow(radio, kind):
    name, frames, _ = radio
    parser, sizes = FORMATS[name].parser(DEFAULT_TAG), []
    parser.feed(frames[0][:-3], 0)
    for number in range(4000):
        piece = {
            "endless frame": b"1234567890" * 2,
            "endless openings": frames[0][:20],
            "new tags": b"a%d,A,1.5\n" % number + b"b%d,A,1.5\n" % number * 2,
        }[kind]
        parser.feed(piece, number)
        if number % 100 == 0:
            sizes.append(len(pickle.dumps(parser)))
    assert max(sizes[20:]) <= max(sizes[:20]) + MAX_FRAME_BYTES
    found = parser.feed(b"\n" + frames[1] + frames[2], 9000)
    assert measured(found[-1].answers) == parse(name, frames[1] + frames[2])[0][-1]


def test_auto_finds_the_format_and_loses_no_frame_to_the_search(radio):
    name, frames, _ = radio
    for seed in SEEDS[:3]:
        random, parser = Random(seed), AUTO.parser(DEFAULT_TAG)
        data, found = random.randbytes(seed * 50) + b"\r\n" + b"".join(frames * 2), []
        for start in range(0, len(data), 37):
            found += parser.feed(data[start : start + 37], start)
        assert parser.format.name == name
        assert [measured(frame.answers) for frame in found] == parse(name, data)[0]


def test_auto_never_takes_a_damaged_stream_for_another_format(radio):
    name, frames, _ = radio
    for seed in SEEDS[:10]:
        random = Random(seed)
        assert detect(mangled(frames, random)[random.randrange(200) :]) in (FORMATS[name], None)


@pytest.mark.parametrize("other", FORMATS)
def test_no_parser_finds_a_range_in_the_stream_of_another_format(radio, other):
    name, frames, _ = radio
    assert any(parse(other, b"".join(frames))[0]) == (other == name)


def test_no_value_in_a_field_breaks_the_receiver(radio):
    name, frames, _ = radio
    values = (b"", b"0", b"-1", b"9" * 400, b"nan", b"-inf", b"1e999", b"ffffffffff", b"\xff", b".")
    receiver, random = Receiver(FORMATS[name], "", 0.15), Random(1)
    for number in range(300):
        frame = random.choice(frames)
        start, end = random.choice([field.span() for field in re.finditer(rb"[\w.]+", frame)])
        for cycle in receiver.feed(frame[:start] + random.choice(values) + frame[end:], number):
            assert name == "csv" or all(math.isfinite(x) for answer in cycle for x in answer[4:])
    assert receiver.feed(b"".join(frames), 10**9) + receiver.finish()
