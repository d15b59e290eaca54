"""docs/example.md as steps that a test can take."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/example.md").read_text("utf-8"), re.S)
PORT = "/dev/ttyUSB0"


class Step(NamedTuple):
    words: list[str]  # after `cftwlas`
    shown: list[str]  # the lines of its output that the page has


def steps():
    for kind, text in BLOCKS:
        lines = text.splitlines()
        if kind == "console":
            yield Step(shlex.split(lines[0])[2:], [line for line in lines[1:] if line != "…"])
        elif kind == "sh":
            yield from (
                Step(shlex.split(one)[1:], []) for one in lines if one.startswith("cftwlas")
            )


def offline_steps():
    return [step for step in steps() if PORT not in step.words]
