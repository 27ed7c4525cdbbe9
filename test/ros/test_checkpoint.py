import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.onboard.mission import Task
from bilevel_cav.ros.checkpoint import PoseCheckpoint

poses = st.tuples(st.floats(-5, 5), st.floats(-5, 5), st.floats(-3, 3))


def matrix(x, y, yaw):
    c, s = math.cos(yaw), math.sin(yaw)
    return np.array([[c, -s, x], [s, c, y], [0, 0, 1]])


def as_odometry(origin, body, mount):
    seen = np.linalg.inv(matrix(*origin)) @ matrix(*body) @ matrix(mount.x, mount.y, mount.yaw)
    return seen[0, 2], seen[1, 2], math.atan2(seen[1, 0], seen[0, 0])


@given(origin=poses, before=poses, after=poses, lever=poses)
def test_the_map_pose_is_found_wherever_the_odometry_began(origin, before, after, lever):
    x, y, yaw = lever
    mount = Mount(x=x, y=y / 2, yaw=yaw)
    checkpoint = PoseCheckpoint(
        movement="m", pose=before, odometry=as_odometry(origin, before, mount), reach=15
    )
    found = checkpoint.locate(Odometry(0.0, *as_odometry(origin, after, mount)), mount)
    assert matrix(*found) == pytest.approx(matrix(*after), abs=1e-9)


def test_odometry_that_was_reset_meanwhile_is_not_believed():
    checkpoint = PoseCheckpoint(movement="m", pose=(0, 0, 0), odometry=(3, 0, 0), reach=0.5)
    assert checkpoint.locate(Odometry(0.0, 0.0, 0.0, 0.0), Mount()) is None


def test_it_outlasts_its_process(tmp_path):
    path = tmp_path / "cav1.json"
    checkpoint = PoseCheckpoint(movement="m", pose=(1, 2, 3))
    assert PoseCheckpoint.load(path) is None
    checkpoint.save(path)
    assert PoseCheckpoint.load(path) == checkpoint
    path.write_text("{")
    with pytest.raises(InputError, match="start mark"):
        PoseCheckpoint.load(path)


@pytest.mark.parametrize(
    ("pose", "driven", "reading", "words"),
    [
        ((0.4, -4.1, 1.57), 0, (3.0, 1.0, 2.0), None),
        ((0.4, -4.1, 1.57), 0, (0.0, 0.0, 0.0), None),  # the driver was restarted
        ((0.4, -4.1, 1.57), 0, (3.0, 1.3, 2.0), "was moved"),
        ((0.4, -4.1, 1.57), 17, (3.0, 1.0, 2.0), "drove it home"),
        ((0.4, -3.9, 1.57), 0, (0.0, 0.0, 0.0), "not on its mark"),
        ((0.4, -4.1, 1.7), 0, (3.0, 1.0, 2.0), "not on its mark"),
    ],
)
def test_a_new_launch_doubts_its_mark_after_any_sign_of_a_move(pose, driven, reading, words):
    task = Task("m", "m", driven=driven)
    left = PoseCheckpoint(movement="m", pose=pose, odometry=(3.0, 1.0, 2.0), task=task)
    left = PoseCheckpoint.model_validate_json(left.model_dump_json())
    doubt = left.doubt((0.4, -4.1, 1.57), Odometry(0.0, *reading, 0.0))
    assert doubt is None if words is None else words in doubt
