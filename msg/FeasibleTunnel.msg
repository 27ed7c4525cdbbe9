# From the coordinator to one vehicle: the space and time that is held for it.

uint8 WAITING=0
uint8 GRANTED=1
uint8 RECALLED=2  # still held for the vehicle, which gives it back if it can stop short of the zone
uint8 REFUSED=3
uint8 RELEASED=4  # the coordinator knows that the vehicle is out

string vehicle_id
int64 boot             # of the vehicle's planner
int64 epoch            # rises with each start of the coordinator
int64 sequence
float64 sent           # s, on the coordinator's clock
float64 echo           # s, `sent` of the vehicle's latest intent
float64 echo_received  # s on the coordinator's clock, when that intent arrived
uint8 state
int64 version          # rises with each offer of this epoch, and is 0 with no offer
int64 amendment        # the request that it answers
float64 start          # s on the coordinator's clock, the crossing's time 0
float64 slack          # s by which each block is held earlier and later, for the vehicle's clock
float64 longitudinal   # m of redundancy before and behind the body
float64 lateral        # m of redundancy on each side
float64[] crossing     # rows of time (s), station (m), its rate (m/s), pivot x, y (m), yaw (rad)
float64 clearance      # m, the stop station: the vehicle must stay able to stop by it
string reason          # why it waits, or is refused
float64[] authority    # fail_safe only: rows of a station (m) that must not be passed before a time (s)
string waits_for       # the id of the vehicle that sets the authority's last station
bool stops_to_turn     # it is out, and must come to rest and stay, to turn round
string next_movement   # if given, it may turn round, and then drives this movement
bool rests             # after that turn it is home, and stays on its mark instead
