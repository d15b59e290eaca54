# The scene of the CFTWLAS paper: eight anchors round an 800 m square, in 2D. The paper draws each
# cycle afresh; here one device flies through the inner 500 m square at up to 50 m/s.
duration: 60  # s
seed: 1

anchors:  # id: [x, y], in the order in which they answer
  SW: [-400, -400]
  S: [0, -400]
  SE: [400, -400]
  E: [400, 0]
  NE: [400, 400]
  N: [0, 400]
  NW: [-400, 400]
  W: [-400, 0]

tags:
  - waypoints: [[-250, -250], [250, 250], [250, -250], [-250, 250]]
    speed: 50  # m/s
    acceleration: 12  # m/s²
    clock_offset: 1.0e-5  # s
    drift: 5  # ppm

radio:
  anchor_clocks: synchronized
  rate: 10  # cycles a second
  reply_delay: 0.01  # s; anchor i answers after 10 i ms
  slot: 0.01
  snr: 30  # dB; the noise is the distance / 31.6, and each answer states it

parameters:  # for the localizer
  request_sigma: 15.0  # m, typical; used only for an answer that states none
  response_sigma: 15.0
  speed_sigma: 50.0
  acceleration_sigma: 10.0
