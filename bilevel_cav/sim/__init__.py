"""The simulated world, its sensors, radio and faults, and the closed loop round the real code.

Layer 4. It imports layers 1 to 3, and no rclpy.
`sumo` and `gazebo` put other simulators in its place.
"""
