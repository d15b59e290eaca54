# A tag's distance to anchor_id less its distance to reference_id.

string anchor_id
string reference_id

float32 difference  # metres

# Standard deviation of the difference, in metres. Zero means the configured value.
float32 sigma
