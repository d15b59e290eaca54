# For the survey of docs/site.md: a tag stands in for each anchor, under that anchor's id.
duration: 10  # s
anchors: anchors.csv  # the true ones, in the robot's map

tags:
  - {id: A1, position: [2.0, 1.0, 2.6]}
  - {id: A2, position: [9.5, 2.2, 2.3]}
  - {id: A3, position: [16.0, 4.0, 2.6]}
  - {id: A4, position: [14.2, 12.5, 2.3]}
  - {id: A5, position: [7.0, 11.4, 2.6]}
  - {id: A6, position: [0.4, 9.3, 2.3]}

radio: {output: ranges, rate: 5, sigma: 0.05, slow_sigma: 0.04, antenna_delay: 0.1}

faults:
  - {kind: lost, tags: A1, anchors: A1}
  - {kind: lost, tags: A2, anchors: A2}
  - {kind: lost, tags: A3, anchors: A3}
  - {kind: lost, tags: A4, anchors: A4}
  - {kind: lost, tags: A5, anchors: A5}
  - {kind: lost, tags: A6, anchors: A6}
