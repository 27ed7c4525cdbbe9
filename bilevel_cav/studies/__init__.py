"""Whatever runs a simulator and analyses the result: a run, a replay, a comparison, the paper.

Layer 5. It imports layers 1 to 4, and no rclpy.
"""
