"""What runs on each vehicle: localization, the motion planner and the controller.

Layer 3. It imports layers 1 and 2, reads no clock and opens no socket.

| To see | Open |
|---|---|
| The stages of a planning cycle, in order | `motion_planner` |
| The vehicle's states, and where a tunnel is taken or released | `state_machine` |
| Which offers are accepted, and when a tunnel counts as missed | `reservation_client` |
| Why a vehicle stops | `stop_reason` |
| Where a new type of sensor message goes | `sensor_types` |

The following distance is in `rules.spacing`.
"""
