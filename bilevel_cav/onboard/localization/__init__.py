"""The vehicle's pose, from odometry that is checked against every other source.

`pose_estimator.PoseEstimator` is the way in. It takes decoded readings and the time, and reads no
clock. Positions and velocities in the plane are complex numbers, x + iy, so that a product with
`rect(1, angle)` turns them.

| To see | Open |
|---|---|
| How an odometry's jumps are left out | `odometry`, `kalman_filter` |
| When its twist is used, and what replaces it | `twist`, `twist_history` |
| How it is compared with the wheels and the commands | `cross_check`, `motion_references` |
| When it counts as frozen | `freeze` |
| How an absolute pose removes drift | `pose_corrector` |
"""
