"""A ray-cast planar lidar."""

import math

import numpy as np

from bilevel_cav.model.columns import BOX_LENGTH, BOX_WIDTH, BOX_X, BOX_Y, BOX_YAW
from bilevel_cav.model.jit import Array, kernel

TINY = 1e-300  # keeps a beam that is parallel to a side from dividing by zero


@kernel
def cast(x: float, y: float, yaw: float, boxes: Array, beams: int, reach: float) -> Array:
    """Return the range to the first box along each beam, or infinity.

    The beams go once round, anticlockwise from straight behind. A box round the lidar is unseen.
    """
    ranges = np.full(beams, math.inf)
    increment = math.tau / beams
    for box in boxes:
        dx, dy = box[BOX_X] - x, box[BOX_Y] - y
        length, width = box[BOX_LENGTH], box[BOX_WIDTH]
        distance = math.hypot(dx, dy)
        radius = math.hypot(length, width) / 2
        if distance - radius > reach:
            continue
        # Only the beams that meet the box's bounding circle are tried.
        half_angle = math.asin(radius / distance) if radius < distance else math.pi
        bearing = math.atan2(dy, dx) - yaw + math.pi
        first, last = (bearing - half_angle) / increment, (bearing + half_angle) / increment
        cos, sin = math.cos(box[BOX_YAW]), math.sin(box[BOX_YAW])
        along, across = dx * cos + dy * sin, dy * cos - dx * sin
        for beam in range(math.ceil(first), math.floor(last) + 1):
            angle = beam * increment - math.pi + yaw - box[BOX_YAW]
            # The slab test. u and v are the range per metre along and across the box.
            u, v = 1 / math.cos(angle), 1 / (math.sin(angle) + TINY)
            enter = max(along * u - abs(u) * length / 2, across * v - abs(v) * width / 2)
            leave = min(along * u + abs(u) * length / 2, across * v + abs(v) * width / 2)
            if 0 < enter <= min(leave, reach):
                ranges[beam % beams] = min(ranges[beam % beams], enter)
    return ranges
