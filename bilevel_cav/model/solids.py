"""Boxes in three dimensions, and their footprints.

A solid is four rows of x, y, z: its centre, and then the vector along each of its three edges.
"""

from __future__ import annotations

import numpy as np

from bilevel_cav.model.columns import BOX_LENGTH, BOX_POSITION, BOX_VELOCITY, BOX_WIDTH, BOX_YAW
from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.rotation import matrix_of_angles
from bilevel_cav.model.transform import Transform

SOLID_CENTRE, SOLID_LENGTH, SOLID_WIDTH, SOLID_HEIGHT = range(4)
SOLID_EDGES = slice(SOLID_LENGTH, SOLID_HEIGHT + 1)
SOLID_SHAPE = (4, 3)
NO_SOLIDS: Array = np.empty((0, *SOLID_SHAPE))
UPRIGHT = 0.01  # of the longest edge seen from above; a shorter one gives no heading


def transformed(solids: Array, transform: Transform) -> Array:
    result = solids @ transform.rotation.T
    result[:, SOLID_CENTRE] += transform.origin
    return result


def footprints(solids: Array) -> Array:
    """Return the box (see `geometry`) under each finite solid, however it is tilted."""
    solids = solids[np.isfinite(solids).all(axis=(1, 2))]
    edges = solids[:, SOLID_EDGES, 0] + 1j * solids[:, SOLID_EDGES, 1]  # seen from above
    sizes = np.abs(edges)
    first_gives_heading = sizes[:, 0] > UPRIGHT * sizes.max(axis=1)
    heading_edge = np.where(first_gives_heading, 0, sizes.argmax(axis=1))
    yaws = np.angle(edges[np.arange(len(edges)), heading_edge])
    edges *= np.exp(-1j * yaws)[:, None]
    lengths = np.abs(edges.real).sum(axis=1)
    widths = np.abs(edges.imag).sum(axis=1)
    velocities = np.zeros((len(solids), 2))
    return np.column_stack([solids[:, SOLID_CENTRE, :2], yaws, lengths, widths, velocities])


def levelled(boxes: Array, mount: Mount) -> Array:
    """Return flat boxes in a mount's frame as they would be if it had no roll and no pitch."""
    if not (mount.roll or mount.pitch):
        return boxes
    boxes = boxes[np.isfinite(boxes).all(axis=1)]
    tilt = Transform(matrix_of_angles(mount.roll, mount.pitch, 0.0), np.zeros(3))
    along = np.column_stack([np.cos(boxes[:, BOX_YAW]), np.sin(boxes[:, BOX_YAW])])
    across = along[:, ::-1] * (-1, 1)
    solids = np.zeros((len(boxes), *SOLID_SHAPE))
    solids[:, SOLID_CENTRE, :2] = boxes[:, BOX_POSITION]
    solids[:, SOLID_LENGTH, :2] = along * boxes[:, BOX_LENGTH, None]
    solids[:, SOLID_WIDTH, :2] = across * boxes[:, BOX_WIDTH, None]
    result = footprints(transformed(solids, tilt))
    result[:, BOX_VELOCITY] = boxes[:, BOX_VELOCITY] @ tilt.rotation[:2, :2].T
    return result
