"""Public recordings from other people's robots, which lie beside the project or nowhere."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bilevel_cav.transport.conversions import set_time
from bilevel_cav.transport.typestore import blank

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_recordings = pytest.mark.skipif(not DATA.is_dir(), reason="needs the public recordings")


def odometry_message(stamp, position, quaternion=(0, 0, 0, 1), linear=None, angular=None, code=0):
    """Return a nav_msgs/Odometry. As the T265's driver does, turn the twist onto its own axes."""
    message = blank("nav_msgs/msg/Odometry")
    set_time(message.header.stamp, stamp)
    p, q, twist = message.pose.pose.position, message.pose.pose.orientation, message.twist.twist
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

    def ros(first):
        return table[:, [first + 2, first, first + 1]] * (-1, -1, 1)

    if name == "clean":
        none = [None] * len(table)
        columns = table[:, 1] / 1e6, ros(6), np.c_[ros(2), table[:, 5]], none, none
    else:
        stamps = 1 + np.arange(len(table)) / 200
        columns = stamps, ros(0), np.c_[ros(9), table[:, 12]], ros(3), ros(13)
    codes = 10 ** (1 - table[:, 9 if name == "clean" else 19])
    return [odometry_message(*row) for row in zip(*columns, codes, strict=True)]
