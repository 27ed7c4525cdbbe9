"""Small kernels on boxes (see `model.columns`), which trackers and simulated sensors share."""

import math

import numpy as np

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_LENGTH,
    BOX_VX,
    BOX_VY,
    BOX_WIDTH,
    BOX_X,
    BOX_Y,
    BOX_YAW,
)
from bilevel_cav.model.jit import Array, kernel

# A point or a vector. Only those of a cloud or a beam have a z.
POINT_X, POINT_Y, POINT_Z = range(3)
POINT_XY = slice(POINT_X, POINT_Y + 1)

BEARING_ERROR = 0.005  # rad; what is far away is placed less well


@kernel
def box_distance(x: float, y: float, box: Array) -> float:
    """Return the distance from a point to the box's outline, negative inside."""
    cos, sin = math.cos(box[BOX_YAW]), math.sin(box[BOX_YAW])
    dx, dy = x - box[BOX_X], y - box[BOX_Y]
    along = abs(dx * cos + dy * sin) - box[BOX_LENGTH] / 2
    across = abs(dy * cos - dx * sin) - box[BOX_WIDTH] / 2
    return math.hypot(along, across) if along > 0 and across > 0 else max(along, across)


@kernel
def placed(boxes: Array, x: float, y: float, yaw: float, age: float) -> Array:
    """Return boxes given in the frame at this pose, in the map frame and `age` seconds on."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    result = np.empty((len(boxes), BOX_COLUMNS))
    for i in range(len(boxes)):
        vx = cos * boxes[i, BOX_VX] - sin * boxes[i, BOX_VY]
        vy = sin * boxes[i, BOX_VX] + cos * boxes[i, BOX_VY]
        result[i, BOX_X] = x + cos * boxes[i, BOX_X] - sin * boxes[i, BOX_Y] + vx * age
        result[i, BOX_Y] = y + sin * boxes[i, BOX_X] + cos * boxes[i, BOX_Y] + vy * age
        result[i, BOX_YAW] = (boxes[i, BOX_YAW] + yaw + math.pi) % math.tau - math.pi
        result[i, BOX_LENGTH] = boxes[i, BOX_LENGTH]
        result[i, BOX_WIDTH] = boxes[i, BOX_WIDTH]
        result[i, BOX_VX] = vx
        result[i, BOX_VY] = vy
    return result


def advanced(boxes: Array, age: float) -> Array:
    """Return the boxes as they will be `age` seconds on."""
    return placed(boxes, 0.0, 0.0, 0.0, float(age))
