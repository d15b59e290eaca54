# All that is known of one cycle of one tag, whether or not it gave a position.
#
# Positions and velocities are the antenna's, in header.frame_id, in m and m/s. A covariance is
# row-major over x, y, z, vx, vy, vz. What is not measured is zero, with a large variance.

# Values of status and track_status.
string OK="ok"
string UNCHECKED="unchecked"
string COASTING="coasting"
string TOO_FEW_ANCHORS="too_few_anchors"
string BAD_GEOMETRY="bad_geometry"
string INCONSISTENT="inconsistent"

# stamp: ROS time of the request.
std_msgs/Header header

string tag_id

# The radio's number for this cycle, or a count where it gives none.
uint32 cycle

# From this cycle alone. There is a position with OK (the measurements agree with each other) and
# with UNCHECKED (too few of them to catch a large error).
string status
bool has_position
geometry_msgs/Point position
geometry_msgs/Vector3 velocity
float64[36] covariance
ClockOffset[<=1] clock  # empty when not known

# Filtered over time. The status is OK, UNCHECKED or COASTING, or empty when there is no track.
string track_status
geometry_msgs/Point track_position
geometry_msgs/Vector3 track_velocity
float64[36] track_covariance
ClockOffset[<=1] track_clock

# Each array below has one entry for each anchor that answered. NaN marks what is not known.
string[] anchor_ids

# Why the anchor was left out, or empty if it was not. Among the reasons are impossible, outlier,
# out_of_sync and drift_unknown.
string[] exclusions

float64[] ranges          # m, with the configured biases and the clock drift taken out
float64[] range_sigmas    # m
float64[] range_delays    # s from header.stamp to the instant that the range holds for
float64[] residuals       # m, the range less the distance from the position, or else the track
float64[] anchor_offsets  # s, the tag's clock less the anchor's
float64[] anchor_drifts   # s/s
