"""Finds each anchor's bias and noise from an ordinary drive, and the anchors that are misplaced.

`drive` samples the log, `fit` and `errors` are the estimate and its uncertainty, `faults` tries
moved and swapped anchors, `choice` picks among the fits, `diagnosis` decides what the drive has
shown, and `words` says it.
"""
