# One device heard one packet: an anchor a tag's blink, a tag an anchor, or an anchor another.

# stamp: ROS time of the packet, to a millisecond or so. Zero means that of the array.
std_msgs/Header header

# Each is a tag or an anchor.
string sender_id
string receiver_id

# The sender's number for this packet, the same for all who heard it. It may wrap at any width.
uint32 sequence

# Raw counter readings, in ticks of tick_period, wrapped or not.
bool has_tx  # false for a tag that does not tell when it sent
uint64 tx    # the sender's clock
uint64 rx    # the receiver's clock

# Standard deviation of the time of arrival, in metres. Zero means the configured value.
float32 sigma

# Received power in dBm, in all and in the first path. Zero means not measured.
float32 rx_power
float32 first_path_power
