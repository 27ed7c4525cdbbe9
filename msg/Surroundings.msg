# What a vehicle's sensors show now, in the map frame.
# A box is a row of centre x, y (m), yaw (rad), length, width (m), vx, vy (m/s).

float64[] obstacles  # boxes. A standing obstacle has exactly zero velocity.
float64[] vehicles   # boxes of other connected vehicles
bool sees_vehicles   # all of them; if not, the planner adds those of Traffic
string fault         # why the sensors must not be driven on
