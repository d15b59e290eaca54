"""Marks a long case for `scripts/test -m slow`. Leave a quicker one in the plain run."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)
