"""The ROS 2 nodes, and what starts them.

Layer 5. It imports layers 1 to 4, and is the only package that imports rclpy. A node only carries
messages to and from the code of layer 3.
"""
