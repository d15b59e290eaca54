"""Anchors from one drive, with no guess.

`start` finds a first layout, `result` fits it and decides what the drive has shown, and `picture`
draws that.
"""
