# From a vehicle to the coordinator: where it is, what it asks for and what it holds.

uint8 NOT_READY=0    # it does not know where it is, and `reason` says what it lacks
uint8 APPROACHING=1  # outside the zone, and able to stop short of it
uint8 CROSSING=2     # driving in its tunnel, and too close to stop short of the zone
uint8 STRANDED=3     # in the zone, or about to be, and in no tunnel
uint8 OUT=4          # on its exit lane

string vehicle_id
int64 boot                 # differs for each start of the vehicle's planner
int64 sequence
float64 sent               # s, on the vehicle's steady clock
VehicleType vehicle
string movement            # a movement's id
uint8 phase
float64 x                  # m, the body's centre in the map frame
float64 y                  # m
float64 yaw                # rad
float64 speed              # m/s
float64 station            # m along the route
int64 epoch                # of the coordinator that it follows, or 0 for none yet
float64 stamp              # s, `sent` on the coordinator's clock
float64 clock_uncertainty  # s, the most that `stamp` can be wrong
float64 earliest           # s on the coordinator's clock: the first start that it could meet
float64 notice             # s before its start that it needs a tunnel, if it is not to slow down
int64 answered             # the last version of this epoch that it took or refused
int64 held_epoch           # of the tunnel that it holds, or 0 for none
int64 held_version
int64 amendment            # 0 asks for the route's own crossing, and any other names `crossing`
float64[] crossing         # the amendment, in rows of 6 as in FeasibleTunnel
float64[] standing         # rows of centre x (m), y (m), yaw (rad): where it stands or stops, outside a tunnel
string reason              # why it waits or stops
float64 reply_sent         # s, `sent` of the coordinator's latest reply, which it now obeys
int64 lap                  # of this crossing, from 1. Each lap has the next boot number.
uint8 stage
int64 home_road            # on which its mark is

uint8 DRIVING=0        # a stage: on its way across, or parked
uint8 RESTING=1        # on its mark, and not yet started
uint8 READY_TO_TURN=2  # at rest on its exit lane, where it stays until it may turn round
uint8 TURNING=3
