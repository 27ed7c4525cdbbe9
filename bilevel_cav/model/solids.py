"""Boxes in three dimensions, and their footprints.

A solid is four rows of x, y, z: its centre, and then the vector along each of its three edges.
"""

from __future__ import annotations

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.rotation import matrix_of_angles
from bilevel_cav.model.transform import Transform

NO_SOLIDS: Array = np.empty((0, 4, 3))
UPRIGHT = 0.01  # of the longest edge's shadow; an edge with a shorter one gives no heading


def transformed(solids: Array, transform: Transform) -> Array:
    result = solids @ transform.rotation.T
    result[:, 0] += transform.origin
    return result


def footprints(solids: Array) -> Array:
    """Return the box (see `geometry`) under each finite solid, however it is tilted."""
    solids = solids[np.isfinite(solids).all(axis=(1, 2))]
    edges = solids[:, 1:, 0] + 1j * solids[:, 1:, 1]
    shadows = np.abs(edges)
    first_tells = shadows[:, 0] > UPRIGHT * shadows.max(axis=1)
    leading = np.where(first_tells, 0, shadows.argmax(axis=1))
    yaws = np.angle(edges[np.arange(len(edges)), leading])
    edges *= np.exp(-1j * yaws)[:, None]
    lengths = np.abs(edges.real).sum(axis=1)
    widths = np.abs(edges.imag).sum(axis=1)
    return np.column_stack([solids[:, 0, :2], yaws, lengths, widths, np.zeros((len(solids), 2))])


def levelled(boxes: Array, mount: Mount) -> Array:
    """Return flat boxes in a mount's frame as they would be if it had no roll and no pitch."""
    if not (mount.roll or mount.pitch):
        return boxes
    boxes = boxes[np.isfinite(boxes).all(axis=1)]
    tilt = Transform(matrix_of_angles(mount.roll, mount.pitch, 0.0), np.zeros(3))
    along = np.column_stack([np.cos(boxes[:, 2]), np.sin(boxes[:, 2])])
    solids = np.zeros((len(boxes), 4, 3))
    solids[:, 0, :2] = boxes[:, :2]
    solids[:, 1, :2] = along * boxes[:, 3:4]
    solids[:, 2, :2] = along[:, ::-1] * (-1, 1) * boxes[:, 4:5]
    result = footprints(transformed(solids, tilt))
    result[:, 5:] = boxes[:, 5:] @ tilt.rotation[:2, :2].T
    return result
