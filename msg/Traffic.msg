# The coordinator's broadcast: its mode, and each vehicle's last reported state.

uint8 STANDBY=0  # listening for another coordinator, or giving way to one
uint8 HELD=1     # nothing moves until the operator starts the run
uint8 RUNNING=2
uint8 EMERGENCY_STOP=3

int64 epoch
int64 sequence
float64 sent        # s, on the coordinator's clock
uint8 mode
string[] vehicle_ids
float64[] vehicles  # a row for each: stamp (s), centre x, y (m), yaw (rad), length, width (m), speed (m/s)
int64 starts        # how often the operator has given `start` to this coordinator
int64 lap           # the highest that any vehicle is on
int64 overruled     # the policy's bookings that this coordinator found unsafe, and replaced
