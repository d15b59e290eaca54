# The drive of docs/example.md. The ranges read long, and somebody blocks anchor 2 for a while.
duration: 120  # s

anchors:  # named as MaUWB boards name them
  "0": [2.0, 1.0, 2.6]
  "1": [9.5, 2.2, 2.3]
  "2": [16.0, 4.0, 2.6]
  "3": [14.2, 12.5, 2.3]
  "4": [7.0, 11.4, 2.6]
  "5": [0.4, 9.3, 2.3]

tags:
  - id: "0"
    waypoints: [[3.5, 3, 0], [14, 5, 0], [12.5, 10.5, 0], [8, 6.5, 0], [2.5, 8.5, 0]]
    speed: 0.7  # m/s
    offset: [0.3, 0, 0.6]  # of the antenna from base_link

radio: {output: ranges, rate: 5, sigma: 0.05, slow_sigma: 0.04, antenna_delay: 0.1}
odometry: {rate: 20}

faults:
  - {kind: parked, start: 20, end: 23}
  - {kind: extra_range, anchors: "2", size: 1.0, start: 30, end: 35}
