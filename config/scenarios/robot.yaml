# A robot with wheels, a gyro and one tag off its centre. It starts at rest and facing -x, an anchor
# is blocked from 15 to 25 s, and the radio is silent from 35 to 40 s.
duration: 60  # s
seed: 1

anchors:  # id: [x, y, z]
  A1: [0, 0, 2.6]
  A2: [8, 0, 2.4]
  A3: [16, 0, 2.6]
  A4: [16, 10, 2.4]
  A5: [8, 10, 2.6]
  A6: [0, 10, 2.4]

tags:
  - waypoints: [[10, 8, 0], [2, 8, 0], [2, 2, 0], [14, 2, 0], [14, 8, 0]]  # of base_link
    speed: 0.7  # m/s
    offset: [0.3, 0.1, 0.6]  # of the antenna from base_link

radio:
  output: ranges
  rate: 10  # cycles a second
  sigma: 0.05  # m, on each range
  slow_sigma: 0.04  # m, on each link, changing over some 10 s
  tag_bias_sigma: 0.05  # m, on all of the tag's ranges

odometry:
  rate: 50  # readings a second
  scale_error: 0.02  # the wheels overstate speed by 2 %,
  turn_scale_error: 0.05  # and turns by 5 %

faults:
  - {kind: parked, end: 2}
  - {kind: extra_range, anchors: A1, size: 1.2, start: 15, end: 25}
  - {kind: lost, start: 35, end: 40}

parameters:  # for the localizer
  height: 0.6
