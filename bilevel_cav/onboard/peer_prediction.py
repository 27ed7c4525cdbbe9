"""Stage 4: boxes for the other vehicles, from the rows of `CoordinatorClient.peers`."""

from __future__ import annotations

import zlib

import numpy as np

from bilevel_cav.model.columns import TRAFFIC_AGE, TRAFFIC_SPEED
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import braking_distance

FRESH = 0.5  # s for which a vehicle is taken to have kept its speed


def reports(peers: Array, names: list[str]) -> Array:
    """Return rows of each one's box as it was reported, the report's age, and a key to its name."""
    keys: list[int] = []
    for name in names:
        key = zlib.crc32(name.encode())
        while key in keys:  # two vehicles use one id
            key += 1
        keys.append(key)
    boxes = _boxes(peers, np.zeros(len(peers)), peers[:, TRAFFIC_SPEED])
    return np.column_stack([boxes, peers[:, TRAFFIC_AGE], keys])


def assuming_braking(peers: Array, horizon: float, braking: float) -> Array:
    """Predict for following: a vehicle that has not been heard lately has braked in full."""
    speeds = peers[:, TRAFFIC_SPEED]
    ages = peers[:, TRAFFIC_AGE]
    stale = ages > FRESH
    runs = np.where(stale, braking_distance(speeds, braking), speeds * np.minimum(ages, horizon))
    return _boxes(peers, runs, np.where(stale, 0.0, speeds))


def assuming_tunnels_are_kept(peers: Array, slow_speed: float) -> Array:
    """Predict for a vehicle in its tunnel: one that moved when last heard is keeping its own.

    Old reports of fast vehicles are ignored. Braking for them would strand this vehicle in cross
    traffic that it cannot warn.
    """
    peers = peers[(peers[:, TRAFFIC_AGE] <= FRESH) | (peers[:, TRAFFIC_SPEED] < slow_speed)]
    speeds = peers[:, TRAFFIC_SPEED]
    return _boxes(peers, speeds * np.minimum(peers[:, TRAFFIC_AGE], FRESH), speeds)


def _boxes(peers: Array, runs: Array, speeds: Array) -> Array:
    """Return each one's box after it has driven straight on, with this speed."""
    _, x, y, yaw, length, width, _ = peers.T
    cos, sin = np.cos(yaw), np.sin(yaw)
    columns = [x + runs * cos, y + runs * sin, yaw, length, width, speeds * cos, speeds * sin]
    return np.column_stack(columns)
