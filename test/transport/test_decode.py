import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.recordings import odometry_message

from bilevel_cav.model import rotation
from bilevel_cav.model.errors import InputError
from bilevel_cav.transport import decode
from bilevel_cav.transport.conversions import set_pose
from bilevel_cav.transport.typestore import blank

POINTS = np.array([[0.5, 0.25, 2], [0, 0, 0], [math.nan, 1, 1], [-1, 0, 3]])


def test_rotations_agree_with_scipy():
    angles = (0.3, -0.7, 2.5)
    expected = Rotation.from_euler("xyz", angles)
    quaternion = rotation.quaternion_of(*angles[::-1])
    assert abs(np.dot(quaternion, expected.as_quat())) == pytest.approx(1)
    assert rotation.matrix_of(quaternion) == pytest.approx(expected.as_matrix())
    assert rotation.matrix_of_angles(*angles) == pytest.approx(expected.as_matrix())
    assert rotation.angles_of(expected.as_matrix()) == pytest.approx(angles)
    assert rotation.yaw_of(quaternion) == pytest.approx(2.5)
    assert rotation.yaw_of((0, 0, 0, 0)) == 0


@pytest.mark.parametrize("tilt", [(0, 0), (0, 0.5), (math.pi, 0.2)])
def test_the_twist_of_a_tilted_camera_is_levelled(tilt):
    quaternion = Rotation.from_euler("xyz", (*tilt, math.pi / 2)).as_quat()
    message = odometry_message(7.5, (1, 2, 3), quaternion, (-0.1, 0.4, 0), (0, 0, 0.3), code=0.1)
    found = decode.odometry(message)
    assert (found.stamp, found.x, found.y, found.z, found.yaw) == pytest.approx(
        (7.5, 1, 2, 3, math.pi / 2)
    )
    assert (found.vx, found.vy, found.yaw_rate, found.code) == pytest.approx((0.4, 0.1, 0.3, 0.1))


def test_an_orientation_of_nan_is_passed_on():
    assert math.isnan(decode.odometry(odometry_message(0, (0, 0, 0), [math.nan] * 4)).yaw)


@pytest.mark.parametrize("kind", ["PoseStamped", "PoseWithCovarianceStamped"])
def test_an_absolute_pose(kind):
    message = blank(f"geometry_msgs/msg/{kind}")
    set_pose(message.pose if kind == "PoseStamped" else message.pose.pose, 1, 2, -3)
    assert decode.absolute_pose(message) == (0, pytest.approx((1, 2, -3)))


def cloud_message(points, step=16, offsets=(0, 4, 8), kind="<f4", rows=1, padding=0):
    layout = {"names": list("xyz"), "formats": [kind] * 3, "offsets": offsets, "itemsize": step}
    table = np.zeros(len(points), layout)
    table["x"], table["y"], table["z"] = points.T
    data = np.pad(table.view(np.uint8).reshape(rows, -1), ((0, 0), (0, padding)))
    message = blank("sensor_msgs/msg/PointCloud2")
    message.data, message.row_step = data.ravel(), data.shape[1]
    message.height, message.width, message.point_step = rows, len(points) // rows, step
    message.is_bigendian = kind[0] == ">"
    message.fields = [
        SimpleNamespace(name=name, offset=offset, datatype=7 if kind[2] == "4" else 8)
        for name, offset in zip("xyz", offsets, strict=True)
    ]
    return message


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"step": 20, "offsets": (12, 4, 8)},
        {"step": 24, "offsets": (0, 8, 16), "kind": ">f8"},
        {"rows": 2, "padding": 6},
    ],
)
def test_a_cloud_is_read_by_its_own_layout(layout):
    message = cloud_message(POINTS, **layout)
    assert decode.cloud(message).points == pytest.approx(POINTS[[0, 3]])
    assert decode.count_points(message) == 2


def test_a_large_cloud_is_thinned_without_losing_a_column():
    columns = np.tile(np.arange(848.0), 480)
    points = decode.cloud(cloud_message(np.c_[columns, columns, columns + 1], rows=480)).points
    assert len(points) <= decode.MAX_POINTS
    assert len(set(points[:, 0])) == 848


def test_an_empty_cloud_is_fine_and_a_short_one_is_refused():
    assert decode.cloud(blank("sensor_msgs/msg/PointCloud2")).points.shape == (0, 3)
    message = cloud_message(POINTS)
    message.data = message.data[:20]
    with pytest.raises(InputError, match="shorter than it says"):
        decode.cloud(message)
