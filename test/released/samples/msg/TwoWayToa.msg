# One anchor's answer to one request of a tag: the four time stamps of a two-way exchange.

# stamp: ROS time of the request, to a millisecond or so. Zero means "on arrival".
std_msgs/Header header

string tag_id
string anchor_id

# The same for all answers to one request. It may wrap at any width.
uint32 cycle

# Raw counter readings, in ticks of tick_period, wrapped or not.
uint64 request_tx   # the tag's clock
uint64 request_rx   # the anchor's clock
uint64 response_tx  # the anchor's clock
uint64 response_rx  # the tag's clock

# Standard deviation of each time of arrival, in metres. Zero means the configured value.
float32 request_sigma
float32 response_sigma

# Rate of the tag's clock less the anchor's, in s/s, if the radio measured it from the carrier.
float32 drift
float32 drift_sigma  # zero means not measured

# Received power in dBm, in all and in the first path. Zero means not measured.
float32 rx_power
float32 first_path_power
