# The survey of docs/example.md: each anchor ranges to the others.
duration: 10  # s
anchors: anchors.csv  # the true ones, in the robot's map
tags: anchors
radio: {output: ranges, rate: 5, sigma: 0.05, slow_sigma: 0.04, antenna_delay: 0.1}
