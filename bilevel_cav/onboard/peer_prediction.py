"""Boxes for the other vehicles, from the rows of `Link.peers`."""

from __future__ import annotations

import zlib

import numpy as np

from bilevel_cav.model.jit import Array

AGE, SPEED = 0, 6
FRESH = 0.5  # s for which a vehicle is taken to have kept its speed


def reports(peers: Array, names: list[str]) -> Array:
    """Return rows of each one's box as it was reported, the report's age, and a key to its name."""
    keys: list[int] = []
    for name in names:
        key = zlib.crc32(name.encode())
        while key in keys:  # two vehicles use one id
            key += 1
        keys.append(key)
    boxes = _boxes(peers, np.zeros(len(peers)), peers[:, SPEED])
    return np.column_stack([boxes, peers[:, AGE], keys])


def cautious(peers: Array, horizon: float, braking: float) -> Array:
    """Return them for following: one that has not been heard lately has braked in full."""
    speeds, stale = peers[:, SPEED], peers[:, AGE] > FRESH
    moved = np.where(stale, speeds**2 / (2 * braking), speeds * np.minimum(peers[:, AGE], horizon))
    return _boxes(peers, moved, np.where(stale, 0.0, speeds))


def trusting(peers: Array, slow: float) -> Array:
    """Return them for a vehicle in its tunnel: one that moved when last heard is keeping its own.

    Braking for where it was would stop this vehicle in the way of others that cannot be told.
    """
    peers = peers[(peers[:, AGE] <= FRESH) | (peers[:, SPEED] < slow)]
    return _boxes(peers, peers[:, SPEED] * np.minimum(peers[:, AGE], FRESH), peers[:, SPEED])


def _boxes(peers: Array, moved: Array, speeds: Array) -> Array:
    _, x, y, yaw, length, width, _ = peers.T
    cos, sin = np.cos(yaw), np.sin(yaw)
    columns = [x + moved * cos, y + moved * sin, yaw, length, width, speeds * cos, speeds * sin]
    return np.column_stack(columns)
