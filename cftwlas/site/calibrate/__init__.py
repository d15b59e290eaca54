"""Finds each anchor's bias and noise from an ordinary drive, and the anchors that are misplaced.

`faults` tries moved and swapped anchors, `fitting` brings in the truth and new anchors, `diagnosis`
decides what the drive has shown, and `words` says it.
"""
