# A robot with a tag at each end, which gives it a heading. It has wheels and an IMU too.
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
  - id: "1"
    waypoints: [[4, 3, 0], [20, 3, 0], [20, 13, 0], [4, 13, 0]]  # of base_link, on the floor
    speed: 1.0  # m/s
    offset: [0.5, 0, 1]  # of the antenna from base_link
  - id: "2"
    rides_with: "1"
    offset: [-0.5, 0, 1]

radio:
  anchor_clocks: synchronized
  rate: 20  # cycles a second, for each tag
  sigma: 0.1  # m, on each time of arrival
  slow_sigma: 0.04  # m, on each link, changing over some 10 s

odometry:
  rate: 30  # readings a second
  scale_error: 0.02  # the wheels overstate speed by 2 %
