# How far one cycle of one tag can be trusted. It has the stamp of that cycle's Fix.
#
# A protection level is in m. The antenna's error is under it in all but 1 cycle in 1,000, blocked
# anchors included. It is infinite where there is no position, or no z.

std_msgs/Header header

string tag_id

# From this cycle alone. The statuses are those of Fix.
string status
float64 protection    # horizontal
float64 protection_z  # vertical

# Filtered over time. The status is empty when there is no track.
string track_status
float64 track_protection
float64 track_protection_z

# For each anchor that answered, the probability that its range is blocked or wild; NaN where the
# range was not judged.
string[] anchor_ids
float64[] blocked
