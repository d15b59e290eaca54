# The localizer's parameters for the scenario 'robot', for the node and for
# `cftwlas solve --config`.
/**:
  ros__parameters:
    anchors: "anchors.csv"
    height: 1.0
    tag_id: "front"
    antenna_offset: [0.4, 0.0, 1.0]
    second_tag_id: "back"
    second_antenna_offset: [-0.4, 0.0, 1.0]
