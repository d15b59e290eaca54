# A drive through a 60 x 10 m hall under 14 ceiling anchors. The radio ranges the nearest four.
duration: 120  # s
seed: 1

anchors:  # id: [x, y, z]
  S1: [0, 0, 4]
  N1: [0, 10, 4]
  S2: [10, 0, 4]
  N2: [10, 10, 4]
  S3: [20, 0, 4]
  N3: [20, 10, 4]
  S4: [30, 0, 4]
  N4: [30, 10, 4]
  S5: [40, 0, 4]
  N5: [40, 10, 4]
  S6: [50, 0, 4]
  N6: [50, 10, 4]
  S7: [60, 0, 4]
  N7: [60, 10, 4]

tags:
  - waypoints: [[2, 3, 1], [58, 3, 1], [58, 7, 1], [2, 7, 1]]
    speed: 1.0  # m/s

radio:
  anchor_clocks: free_running
  max_anchors: 4
  max_range: 30  # m
  rate: 10  # cycles a second
  sigma: 0.1  # m, on each time of arrival
  slow_sigma: 0.04  # m, on each link, changing over some 10 s

parameters:  # for the localizer
  height: 1.0
