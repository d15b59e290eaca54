"""Anchors among the settings of YAML and JSON files."""

import json
import math
import random
from contextlib import suppress

import pytest

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.records import Anchor

POINTS = [(0.0, -0.5, 2.5), (6.25, 0.0, 0.5), (6.0, 4.5, 2.0)]


def each(line, ids, scale=1):
    return "".join(
        line.format(id=name, x=x * scale, y=y * scale, z=z * scale)
        for name, (x, y, z) in zip(ids, POINTS)
    )


HEX, PLAIN, PADDED = ["0x6E0a", "0x0010", "0x6e1b"], ["0", "1", "2"], ["0004", "010", "1e3"]
FILES = {
    "a list": (
        "rate: 10\nanchors:\n"
        + each("- network_id: {id}\n  position: {{x: {x}, y: {y}, z: {z}}}\n", HEX),
        HEX,
    ),
    "beside tags": (
        "tags:\n"
        + each("- {{id: 9{id}, position: [{z}, {x}, {y}]}}\n", PLAIN)
        + "anchors:\n"
        + each("- {{anchor_id: {id}, name: n, px: {x}, py: {y}, pz: {z}}}\n", PADDED),
        PADDED,
    ),
    "millimetres": (
        "anchors:\n" + each("- id: '{id}'\n  coordinates: [{x}, {y}, {z}]\n", HEX, 1000),
        HEX,
    ),
    "centimetres": ("beacons:\n" + each("  {id}: [{x}, {y}, {z}]\n", HEX, 100), HEX),
    "a stated unit": ("units: dm\nanchors:\n" + each("  {id}: [{x}, {y}, {z}]\n", HEX, 10), HEX),
    "units in keys": (each("- {{name: {id}, x_cm: {x}, y_cm: {y}, z_cm: {z}}}\n", HEX, 100), HEX),
    "a map": (
        "rel_tag_positions: {7: [0, 0, 1], 8: [0, 1, 1], 9: [1, 0, 1]}\n"
        "anchor_topics: {0: /a}\nabs_anchor_positions: {"
        + each("{id}: [{x}, {y}, {z}], ", PADDED)
        + "}\n",
        PADDED,
    ),
    "keys": (
        "n_anchors: 3\nroom: [9, 9, 3]\n" + each("anchor{id}_pos: [{x}, {y}, {z}]\n", PLAIN),
        PLAIN,
    ),
    "ids inside a map": (
        "uwb:\n  anchors:\n"
        + each(
            "    slot{x}{y}:\n      id: {id}\n      pose:\n        position: [{x}, {y}, {z}]\n", HEX
        ),
        HEX,
    ),
    "ROS 2 parameters": (
        "n:\n  ros__parameters:\n    anchor_ids: ["
        + ", ".join(HEX)
        + "]\n    anchor_positions: ["
        + each("{x}, {y}, {z}, ", HEX)
        + "]\n",
        HEX,
    ),
    "merged": (
        "high: &h {z: 2.5}\nanchors:\n- {<<: *h, id: 0, x: 0, y: -0.5}\n"
        "- {<<: *h, id: 1, x: 6.25, y: 0, z: 0.5}\n- {id: 2, x: 6, y: 4.5, z: 2}\n",
        PLAIN,
    ),
    "one level down": (
        each(
            "A{id}:\n- position:\n    data: [{x}, {y}, {z}]\n- turn: {{data: [0, 0, 1]}}\n", PLAIN
        ),
        ["A0", "A1", "A2"],
    ),
    "in one text": (each("- {{name: {id}, location: '{x}, {y}, {z}'}}\n", HEX), HEX),
    "in brackets": (each("- {{id: {id}, pos: '({x},{y},{z})'}}\n", HEX), HEX),
    "in a text with units": (each("- {{id: {id}, pos: {x} cm {y} cm {z} cm}}\n", HEX, 100), HEX),
    "bare points": ("anchors:\n" + each("- [{x}, {y}, {z}]\n", PLAIN), PLAIN),
    "JSON map": (
        json.dumps(
            {
                **dict(zip(HEX, POINTS)),
                "origin": [1, 1],
                "room_dims": [9, 9],
                "_image": {"origin_pixel": [4, 6]},
            },
            indent="\t",
        ),
        HEX,
    ),
    "JSON list": (
        json.dumps(
            [
                {**dict(zip("xyz", p)), "key": n, "ID": i}
                for n, (i, p) in enumerate(zip(PADDED, POINTS))
            ]
        ),
        PADDED,
    ),
    "JSON list, a line each": (
        "[\n" + each('{{"id": "{id}", "x": {x}, "y": {y}, "z": {z}}},\n', HEX)[:-2] + "\n]",
        HEX,
    ),
    "JSON, a key a line": (
        json.dumps(
            {"anchors": [{"id": i, **dict(zip("xyz", p))} for i, p in zip(HEX, POINTS)]}, indent=2
        ),
        HEX,
    ),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("file", ["site.yaml", "site.cfg"])
def test_a_document_gives_its_anchors_with_their_ids_as_written(saved, name, file):
    text, ids = FILES[name]
    assert read_anchors(saved(text, file)) == [Anchor(i, *p) for i, p in zip(ids, POINTS)]


def test_a_table_is_read_whatever_its_name(saved):
    assert read_anchors(saved("anchor,x,y\nA,1,2\n", "site.yaml")) == [Anchor("A", 1, 2)]


BOMB = "a0: &a0 [1, 2]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("anchors: anchors.csv\n", "no anchors were found"),
        ("anchors: {A: [0, 0], B: [1, 1], A: [2, 2]}", "'A' is listed twice"),
        ("anchors: [{id: A, x: 0, y: 0}, {id: B, x: 1}]", "anchors.1: this anchor has no x and y"),
        ("anchors: {door: [0, 0], desk: [1, two]}", "anchors.desk: .*not a number"),
        ("anchors: {door: [0, 0, 1], desk: [1, 2, 3, 4]}", "anchors.desk: .*no x and y"),
        ("anchors: {A1: [0, 0, 1], A2: [1, 1]}", "anchors.A2: anchor 'A2' has no z"),
        ("anchors: {A1: [0, 1e99]}", "no length on Earth"),
        ("lab: {anchors: {A: [0, 0]}}\nhall: {anchors: {A: [1, 0]}}", "several sets.*lab.*hall"),
        ("anchors:\n  A: [0, 0\n", "line 3: not valid YAML"),
        ("a: &a [*a]", "not valid YAML|without end"),
        ("[" * 5000, "nested without end"),
        ("[" * 40 + "]" * 40, "over 32 deep"),
        (BOMB, "too large"),
        ("#\n" * 2**20, "too large"),
        (json.dumps({"anchors": [[n, 0] for n in range(1025)]}), "limit of 1024"),
    ],
    ids=range(15),
)
def test_a_document_in_doubt_is_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=f"site.yml.*({cause})"):
        read_anchors(saved(text, "site.yml"))


def test_mangled_documents_give_sound_anchors_or_an_input_error(saved):
    odd = [
        *"{}[],:-&*!|>'\"\n\t\0 ?²",
        "",
        "null",
        "true",
        "<<: ",
        "1e999",
        "\\U99999999",
        ": {}",
        ": []",
    ]
    draw, readable = random.Random(3), 0
    for text, _ in draw.choices(list(FILES.values()), k=400):
        for _ in range(draw.choice([1, 1, 4])):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(odd) + text[at + draw.randrange(4) :]
        with suppress(InputError):
            anchors = read_anchors(saved(text, "site.yaml"))
            assert len({anchor.id for anchor in anchors}) == len(anchors) > 0
            assert all(math.isfinite(value or 0) for anchor in anchors for value in anchor[1:])
            readable += 1
    assert readable > 40
