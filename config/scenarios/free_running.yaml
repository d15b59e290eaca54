# The warehouse with anchors that each keep their own time, as most do.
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
  anchor_clocks: free_running
  rate: 10  # cycles a second
  reply_delay: 0.0005  # s from the request to the first answer
  slot: 0.002  # s between answers
  sigma: 0.1  # m, on each time of arrival
  slow_sigma: 0.04  # m, on each link, changing over some 10 s
  drift: 10  # ppm; over the last anchor's 14.5 ms that is 22 m of range
