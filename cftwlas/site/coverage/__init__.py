"""Maps the least error that a layout of anchors allows.

`bounds` computes the map, `figure` draws it, and `words` sums it up and warns of a poor layout.
"""
