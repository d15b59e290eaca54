"""Marks cases for `scripts/test -m slow`. Only one whose behaviour a quicker test covers too."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)
