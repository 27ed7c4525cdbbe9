"""Small kernels on boxes (see `geometry`), which the trackers and the simulated sensors share."""

import math

import numpy as np

from bilevel_cav.model.jit import Array, kernel

BEARING_ERROR = 0.005  # rad; what is far away is placed less well


@kernel
def box_distance(x: float, y: float, box: Array) -> float:
    """Return the distance from a point to the box's outline, negative inside."""
    c, s = math.cos(box[2]), math.sin(box[2])
    along = abs((x - box[0]) * c + (y - box[1]) * s) - box[3] / 2
    across = abs((y - box[1]) * c - (x - box[0]) * s) - box[4] / 2
    return math.hypot(along, across) if along > 0 and across > 0 else max(along, across)


@kernel
def placed(boxes: Array, x: float, y: float, yaw: float, age: float) -> Array:
    """Return boxes given in the frame at this pose, in the map frame and `age` seconds on."""
    c, s = math.cos(yaw), math.sin(yaw)
    result = np.empty((len(boxes), 7))
    for i in range(len(boxes)):
        vx, vy = c * boxes[i, 5] - s * boxes[i, 6], s * boxes[i, 5] + c * boxes[i, 6]
        result[i, 0] = x + c * boxes[i, 0] - s * boxes[i, 1] + vx * age
        result[i, 1] = y + s * boxes[i, 0] + c * boxes[i, 1] + vy * age
        result[i, 2] = (boxes[i, 2] + yaw + math.pi) % math.tau - math.pi
        result[i, 3], result[i, 4], result[i, 5], result[i, 6] = boxes[i, 3], boxes[i, 4], vx, vy
    return result


def advanced(boxes: Array, age: float) -> Array:
    """Return the boxes as they will be `age` seconds on."""
    return placed(boxes, 0.0, 0.0, 0.0, float(age))
