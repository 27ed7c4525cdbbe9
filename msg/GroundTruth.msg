# From a simulator, for recording and analysis only.

float64 stamp       # s, on the scenario's clock
string[] vehicle_ids
float64[] vehicles  # a row for each: centre x, y (m), yaw (rad), speed (m/s)
