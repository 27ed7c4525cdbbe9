"""Whatever runs a simulator and analyses the result: a run, a replay, a comparison, the paper.

`run` is one closed-loop run, and `planned` one of the high level alone. Nothing here prints.

Layer 5. It imports layers 1 to 4, and no rclpy.
"""
