"""From scans, clouds and detections to tracked obstacles and vehicles, for any sensor.

Layer 2. It imports only `model`. `perception.Perception` is the way in. A new type of sensor
message goes in `onboard.sensor_types`.

| To see | Open |
|---|---|
| How a scan or a cloud becomes points in the map | `beams`, `scan_projection` |
| When a sensor counts as blind or frozen | `range_health` |
| How points become obstacles | `return_tracker`, `clustering` |
| How boxes get their velocities | `object_tracker`, `motion_fit` |
| How connected vehicles are recognised | `peer_tracker`, `peer_fit`, `peer_routes` |

Many thresholds are in *tolerances*: multiples of `sensing.tolerance`, so that they scale from a
model car to a street.
"""
