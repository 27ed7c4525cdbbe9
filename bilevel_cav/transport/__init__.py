"""ROS messages with no rclpy: conversions, sensor decoding, and bags.

Layer 2. It imports only `model`, and is the only package of layers 1 to 3 that imports rosbags.
"""
