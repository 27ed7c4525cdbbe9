"""The vehicle's pose, from odometry that is checked against every other source.

`pose_estimator.PoseEstimator` is the way in.
"""
