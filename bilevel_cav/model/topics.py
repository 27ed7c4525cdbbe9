"""The names of the topics, which the ROS graph and the bags of `simulate` share."""

import re
from functools import lru_cache

INTENT = "/intent"
TUNNEL = "/tunnel"
TRAFFIC = "/traffic"
TIMING = "/timing"
GROUND_TRUTH = "/ground_truth"
RUN_INFO = "/run_info"
CLOCK = "/clock"
DIAGNOSTICS = "/diagnostics"
MARKERS = "/markers"
TF, TF_STATIC = "/tf", "/tf_static"
LATCHED = (RUN_INFO, TF_STATIC)

# Under each robot's namespace.
ODOMETRY = "camera/pose/sample"
DETECTIONS = "detections"
SCAN = "scan"
ESTIMATE = "estimate"
SURROUNDINGS = "surroundings"
TRAJECTORY = "trajectory"
COMMAND = "cmd_vel"
PLAN = "plan"

# What a simulated radio delivers, after loss and delay: intents to the coordinator, and under each
# robot's namespace its tunnels and the traffic. A real network has no such topics.
HEARD_INTENT = "/heard/intent"
HEARD_TUNNEL = "heard/tunnel"
HEARD_TRAFFIC = "heard/traffic"

# The simulator's lock step. Each node's cues are under its own name.
STEP_CUE = "~/step_cue"
STEP_DONE = "/step_done"

# Services: the coordinator's, and one under each robot's namespace.
START = "/start"
EMERGENCY_STOP = "/emergency_stop"
RESUME = "/resume"
HOME = "/home"
RELEASE = "/release"
ASSIGN = "assign"

# Frames, after REP 105. All but the first have their robot's namespace as a prefix.
MAP_FRAME = "map"
ODOMETRY_FRAME = "odom"
BODY_FRAME = "base_link"

# The types that a fleet file may name.
ROS_TYPES = {
    kind: f"{package}/msg/{kind}"
    for package, kinds in {
        "ackermann_msgs": ["AckermannDriveStamped"],
        "bilevel_cav": ["Detections"],
        "geometry_msgs": ["PoseStamped", "PoseWithCovarianceStamped", "Twist", "TwistStamped"],
        "nav_msgs": ["Odometry"],
        "sensor_msgs": ["LaserScan", "PointCloud2"],
        "vision_msgs": ["Detection3DArray"],
        "visualization_msgs": ["MarkerArray"],
    }.items()
    for kind in kinds
}


def namespace(vehicle_id: str) -> str:
    """Return a legal ROS name, and file name, that no other id maps to."""
    if re.fullmatch(r"(?!id_)[A-Za-z](_?[A-Za-z0-9])*", vehicle_id):
        return vehicle_id
    return "id_" + vehicle_id.encode().hex()


@lru_cache(maxsize=4096)
def of_robot(vehicle_id: str, topic: str) -> str:
    """Return a robot's topic in full. One that starts with a slash is full already."""
    return topic if topic.startswith("/") else f"/{namespace(vehicle_id)}/{topic}"


def in_rehearsal(name: str) -> str:
    """Return where a rehearsal has a topic or a service, which is given in full.

    That is under /mock, except for the mock drivers, which are under /ROBOT/mock already.
    """
    return name if name.split("/")[2:3] == ["mock"] else f"/mock{name}"


def is_legal(topic: str) -> bool:
    return bool(re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", topic, re.ASCII))
