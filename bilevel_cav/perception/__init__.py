"""From scans, clouds and detections to tracked obstacles and vehicles, for any sensor.

Layer 2. It imports only `model`. `perception.Perception` is the way in. A new type of sensor
message goes in `onboard.obstacle_input`.
"""
