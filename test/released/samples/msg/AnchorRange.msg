# The distance from a tag to one anchor.

string anchor_id

float32 range  # metres

# Standard deviation of the range, in metres. Zero means the configured value.
float32 sigma

# Received power in dBm, in all and in the first path. Zero means not measured.
float32 rx_power
float32 first_path_power
