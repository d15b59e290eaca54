# The localizer's parameters for the scenario 'scenario', for the node and for
# `cftwlas solve --config`. The sigmas are its true noise. Its radios have no slow
# errors; real ones need the defaults of range_bias_sigma and anchor_bias_sigma.
/**:
  ros__parameters:
    anchors: "anchors.csv"
    counter_bits: 40
    request_sigma: 0.0102
    response_sigma: 0.0102
    range_bias_sigma: 0.0
    anchor_bias_sigma: 0.0
    height: 1.0
    anchor_clocks: "synchronized"
