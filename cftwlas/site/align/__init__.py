"""Finds the anchors' frame in the robot's map, and the lag between their clocks.

`drive` holds the fixes and the robot's path, `search` guesses the lag, and `fit` refines it all.
"""
