# The warehouse with a radio that gives only ranges, and so no clock.
duration: 60  # s
seed: 1

anchors:  # id: [x, y, z], high and low in turn, so that height can be seen
  A1: [0, 0, 5.0]
  A2: [12, 0, 0.4]
  A3: [24, 0, 5.0]
  A4: [24, 8, 0.4]
  A5: [24, 16, 5.0]
  A6: [12, 16, 0.4]
  A7: [0, 16, 5.0]
  A8: [0, 8, 0.4]

tags:
  - waypoints: [[4, 3, 1], [20, 3, 1], [20, 13, 1], [14, 13, 1], [14, 8, 1], [9, 8, 1], [9, 13, 1], [4, 13, 1]]
    speed: 1.0  # m/s

radio:
  output: ranges
  rate: 10  # cycles a second
  sigma: 0.1  # m, on each range
  slow_sigma: 0.04  # m, on each link, changing over some 10 s
  power: true
