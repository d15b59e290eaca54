# A tag's clock against a reference clock.

# stamp: ROS time of the instant below. It is too coarse to discipline the host's clock.
std_msgs/Header header

string tag_id

# An anchor's id, or empty for the clock that all anchors share.
string reference

# Goes up when a clock restarts or the reference changes. Compare offsets only within one epoch.
uint32 epoch

float64 tick_period  # seconds
uint8 counter_bits

# The readings of the two counters at the same instant.
uint64 tag_ticks
uint64 reference_ticks

# Tag less reference, in seconds: of all values modulo the counter, the smallest in size.
float64 offset
float64 offset_sigma

# How fast the offset grows, in s/s.
float64 drift
float64 drift_sigma
