"""From fixes to what a robot's other software asks for: its base's pose, and `map -> odom`."""
