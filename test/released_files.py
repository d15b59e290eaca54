"""Reads the samples of released versions without our own readers."""

import csv

import numpy as np


def rows(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def numbers(table, *names):
    return np.array([[float(row[name]) for name in names] for row in table])


def command_lines(folder):
    """flags.txt has each command's shortest line, and indented under it each flag to add."""
    commands = {}
    for line in (folder / "flags.txt").read_text().splitlines():
        if not line.startswith(" "):
            shortest = line.split()
            lines = commands[shortest[0]] = [shortest]
        else:
            lines.append(shortest + line.split())
    return commands
