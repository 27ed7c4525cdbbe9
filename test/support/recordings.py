"""Public recordings from other people's robots, which lie beside the project or nowhere."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bilevel_cav.transport.conversions import set_time
from bilevel_cav.transport.typestore import blank

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_recordings = pytest.mark.skipif(not DATA.is_dir(), reason="needs the public recordings")

# The first column of each quantity in the two T265 logs.
CLEAN_MICROSECONDS, CLEAN_ROTATION, CLEAN_POSITION, CLEAN_CONFIDENCE = 1, 2, 6, 9
JUMPS_POSITION, JUMPS_LINEAR, JUMPS_ROTATION, JUMPS_ANGULAR, JUMPS_CONFIDENCE = 0, 3, 9, 13, 19


def odometry_message(stamp, position, quaternion=(0, 0, 0, 1), linear=None, angular=None, code=0):
    """Return a nav_msgs/Odometry. As the T265's driver does, turn the twist onto its own axes."""
    message = blank("nav_msgs/msg/Odometry")
    set_time(message.header.stamp, stamp)
    p, q = message.pose.pose.position, message.pose.pose.orientation
    twist = message.twist.twist
    p.x, p.y, p.z = map(float, position)
    q.x, q.y, q.z, q.w = map(float, quaternion)
    for field, vector in ((twist.linear, linear), (twist.angular, angular)):
        if vector is not None:
            own = Rotation.from_quat(quaternion).apply(vector, inverse=True)
            field.x, field.y, field.z = map(float, own)
    message.pose.covariance[0] = code
    return message


def t265_messages(name):
    """Return the messages that the driver would have sent for `clean` or `jumps`."""
    table = np.loadtxt(DATA / "t265" / f"{name}.csv", delimiter=",")

    def vectors(first):
        """From the camera's right, up and back to forward, left and up."""
        return table[:, [first + 2, first, first + 1]] * (-1, -1, 1)

    def quaternions(first):
        return np.c_[vectors(first), table[:, first + 3]]

    if name == "clean":
        stamps = table[:, CLEAN_MICROSECONDS] / 1e6
        pose = vectors(CLEAN_POSITION), quaternions(CLEAN_ROTATION)
        twist = [None] * len(table), [None] * len(table)
        confidences = table[:, CLEAN_CONFIDENCE]
    else:
        stamps = 1 + np.arange(len(table)) / 200
        pose = vectors(JUMPS_POSITION), quaternions(JUMPS_ROTATION)
        twist = vectors(JUMPS_LINEAR), vectors(JUMPS_ANGULAR)
        confidences = table[:, JUMPS_CONFIDENCE]
    codes = 10 ** (1 - confidences)
    return [odometry_message(*row) for row in zip(stamps, *pose, *twist, codes, strict=True)]
