# The drive of docs/example.md. The ranges read long, and somebody blocks A3 for a while.
duration: 60  # s
anchors: anchors.csv  # the true ones, in the robot's map

tags:
  - id: "0"  # as for a radio that prints none
    waypoints: [[3.5, 3, 0], [14, 5, 0], [12.5, 10.5, 0], [8, 6.5, 0], [2.5, 8.5, 0]]
    speed: 0.7  # m/s
    offset: [0.3, 0, 0.6]  # of the antenna from base_link

radio: {output: ranges, rate: 5, sigma: 0.05, slow_sigma: 0.04, antenna_delay: 0.1}
odometry: {rate: 10}

faults:
  - {kind: parked, start: 20, end: 23}
  - {kind: extra_range, anchors: A3, size: 1.0, start: 30, end: 35}
