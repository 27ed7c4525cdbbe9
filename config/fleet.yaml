# The lab's robots. Keep the same copy on all five machines: one that `host` names runs that robot,
# and any other runs the desktop. Every key is described in docs/lab.md.
version: 1
scenario: lab.yaml  # a file beside this one, or a shipped scenario. It gives each id its road.

# Each robot is merged over these. Topics are in its namespace, so `scan` is /cav1/scan.
# Mounts are from the floor under the body's centre: x forward, y left, z up, in m and rad.
defaults:
  odometry: {topic: camera/pose/sample, t265: true, mount: {x: 0.2, z: 0.15}}
  obstacles:
    - {topic: scan, type: LaserScan, mount: {z: 0.2}}
    # - {topic: d455/depth/color/points, type: PointCloud2, mount: {x: 0.2, z: 0.25}}
  command: {topic: cmd_vel, watchdog: true}  # in the type of message that the base subscribes with
  # wheels: odom
  # absolute: {topic: amcl_pose, type: PoseWithCovarianceStamped}
  # vehicle: {drive: ackermann, wheelbase: 0.32, max_steering: 0.5}

# A robot starts on the middle of its lane at the outer end of its arm, unless it has a `start`.
robots:
  cav1: {host: cav1}  # as if start: {x: 0.4, y: -4.1, yaw: 1.5708}
  cav2: {host: cav2}
  cav3: {host: cav3}
  cav4: {host: cav4}

# Boxes that every robot steers round without having to see them.
fixed_obstacles: []  # as in [{x: 0.42, y: -0.42, length: 0.15, width: 0.15, yaw: 0.785}]
