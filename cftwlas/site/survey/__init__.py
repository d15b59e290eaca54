"""Finds where the anchors are from their ranges to each other.

`links` gives one range for each pair, `model` is the likelihood of a layout, `search` finds the
layouts that fit, `frame` places them, `uncertainty` says how far off they may be, `result` runs
those steps, and `words` says what came out.
"""
