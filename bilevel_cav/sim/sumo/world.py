"""SUMO in this process, watched for collisions. Only one world can be open at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.geometry import box_gap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.sim.sumo.network import element, write_xml

OPTIONS = {
    "time-to-teleport": -1,
    "collision.action": "warn",
    "collision.check-junctions": True,
    "collision.mingap-factor": 0,  # only a touch counts
    "tripinfo-output.write-unfinished": True,
    "precision": 3,
    "no-step-log": True,
    "no-warnings": True,
    "xml-validation": "never",
}
Pair = frozenset[str]

# A body as SUMO gives it. The angle is in degrees, clockwise from north.
FRONT_X, FRONT_Y, ANGLE, LENGTH, WIDTH = range(5)
# The same about its centre, as `box_gap` takes it.
CENTRE_X, CENTRE_Y, COS, SIN, HALF_LENGTH, HALF_WIDTH = range(6)
CENTRED_COLUMNS = 6


def write_configuration(path: Path, step: float, seed: int, inputs: Mapping[str, str]) -> Path:
    """Write a file that `sumo -c` runs, and return where the trip records will go.

    `inputs` maps SUMO's options to files in the same folder.
    """
    trip_file = path.with_suffix(".trips.xml")
    options = {
        **inputs,
        "step-length": step,
        "seed": seed % 2**31,
        "tripinfo-output": trip_file.name,
    }
    children = [element(key, value=value) for key, value in (options | OPTIONS).items()]
    write_xml(path, "configuration", children)
    return trip_file


class SumoWorld:
    """A context manager. The trip records are complete once it has closed.

    `reported` holds the pairs of vehicles that SUMO saw collide, on a lane or in the junction.
    `overlaps` holds those whose bodies overlapped, which SUMO misses where it knows no conflict.
    """

    def __init__(self, configuration: Path) -> None:
        self.sumo = require("libsumo", "sumo")
        self.reported: set[Pair] = set()
        self.overlaps: set[Pair] = set()
        self.last_arrival = 0.0  # s
        self._sizes: dict[str, tuple[float, float]] = {}
        try:
            self.sumo.start(["sumo", "--configuration-file", str(configuration)])
        except self.sumo.TraCIException as error:
            raise InputError(f"SUMO could not load {configuration}: {error}") from None

    def __enter__(self) -> SumoWorld:
        return self

    def __exit__(self, *_: object) -> None:
        self.sumo.close()

    @property
    def time(self) -> float:
        return float(self.sumo.simulation.getTime())

    @property
    def empty(self) -> bool:
        """Whether every vehicle that SUMO knows of has arrived."""
        return not self.sumo.simulation.getMinExpectedNumber()

    def step(self) -> None:
        self.sumo.simulationStep()
        if self.sumo.simulation.getArrivedNumber():
            self.last_arrival = self.time
        for collision in self.sumo.simulation.getCollisions():
            self.reported.add(Pair((collision.collider, collision.victim)))
        names = self.sumo.vehicle.getIDList()
        if len(names) > 1:
            pairs = _overlapping(self._bodies(names))
            self.overlaps.update(Pair((names[i], names[j])) for i, j in pairs)

    def _bodies(self, names: Iterable[str]) -> Array:
        vehicle = self.sumo.vehicle
        sizes = self._sizes
        rows = []
        for name in names:
            if name not in sizes:
                sizes[name] = vehicle.getLength(name), vehicle.getWidth(name)
            rows.append((*vehicle.getPosition(name), vehicle.getAngle(name), *sizes[name]))
        return np.array(rows)


@kernel
def _overlapping(bodies: Array) -> list[tuple[int, int]]:
    """Return the pairs of rows whose bodies overlap."""
    boxes = np.empty((len(bodies), CENTRED_COLUMNS))
    for i in range(len(bodies)):
        angle = math.radians(bodies[i, ANGLE])
        cos, sin = (
            math.sin(angle),
            math.cos(angle),
        )  # of the yaw, which is 90 degrees less the angle
        half_length = bodies[i, LENGTH] / 2
        boxes[i, CENTRE_X] = bodies[i, FRONT_X] - half_length * cos
        boxes[i, CENTRE_Y] = bodies[i, FRONT_Y] - half_length * sin
        boxes[i, COS], boxes[i, SIN] = cos, sin
        boxes[i, HALF_LENGTH] = half_length
        boxes[i, HALF_WIDTH] = bodies[i, WIDTH] / 2
    pairs = []
    for i in range(len(boxes)):
        first = (boxes[i, COS], boxes[i, SIN], boxes[i, HALF_LENGTH], boxes[i, HALF_WIDTH])
        for j in range(i):
            second = (boxes[j, COS], boxes[j, SIN], boxes[j, HALF_LENGTH], boxes[j, HALF_WIDTH])
            dx = boxes[j, CENTRE_X] - boxes[i, CENTRE_X]
            dy = boxes[j, CENTRE_Y] - boxes[i, CENTRE_Y]
            if box_gap(dx, dy, first, second) < 0:
                pairs.append((j, i))
    return pairs
