"""Who is ahead on the course. How far to stay behind is in `rules.spacing`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import BOX_LENGTH, BOX_VX, BOX_VY, BOX_WIDTH, BOX_X, BOX_Y, PATH_YAW
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import stopping_distance
from bilevel_cav.model.road.path import Path, point_at
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.rules.spacing import ALIGNED, SIDE_SHARE, contact

STANDING = 0.1  # of the reference speed; a slower vehicle stands
MOVING_OFF = 0.015  # likewise; short of the gate, a faster leader is followed at once
JAMMED = 0.5  # of the speed on the exit lane; a slower vehicle there jams it
LEAVING = 0.7  # of the least speed at which any route leaves the zone; a faster vehicle does not
SPARE_SIGHT = 1.0  # s of driving for which it looks beyond its stopping distance
MAX_STRETCH = 1.2  # m of straight line for each metre of station, to rule out far boxes quickly


class LeadVehicle(NamedTuple):
    """The nearest thing ahead that is followed. With none, the station is infinite."""

    contact_station: float  # at which this vehicle would touch it
    speed: float  # along the course
    queue_station: float  # at which to stop behind the first vehicle that stands


class LeadVehicleSelector:
    def __init__(self, scenario: Scenario, route: Route) -> None:
        vehicle, following = route.vehicle, scenario.following
        self._footprint = vehicle.footprint
        self._gap = following.gap
        self._standing_speed = STANDING * scenario.reference_speed
        self._moving_off_speed = MOVING_OFF * scenario.reference_speed
        self._gate = route.gate
        self._jam_speed = min(JAMMED * route.rates[-1], LEAVING * scenario.slowest_exit)
        self._vehicle_margin = SIDE_SHARE * following.gap
        self._obstacle_margin = scenario.planning.clearance
        braking = BRAKING_SHARE * vehicle.max_deceleration
        reaction = following.reaction + SPARE_SIGHT
        self._sight = stopping_distance(vehicle.max_speed, braking, reaction) + following.gap

    def select(
        self, path: Path, station: float, far: float, vehicles: Array, moving_obstacles: Array
    ) -> LeadVehicle:
        """Find a vehicle or obstacle that goes the same way, or a vehicle that stands.

        One that stands is looked for at least as `far` as this station.
        """
        stations = station, station + self._sight, max(far, station + self._sight)
        search = path.points, path.step, self._footprint, stations
        nearest = math.inf, 0.0  # the contact station, and the speed
        standing = math.inf
        if len(vehicles):
            touch, speed, standing = _nearest(
                *search, vehicles, self._vehicle_margin, self._standing_speed
            )
            nearest = touch, speed
            if standing == touch < self._gate and speed > self._moving_off_speed:
                standing = math.inf  # or the queue would move off as a slow wave
        if len(moving_obstacles):
            touch, speed, _ = _nearest(*search, moving_obstacles, self._obstacle_margin, 0.0)
            nearest = min(nearest, (touch, speed))
        return LeadVehicle(*nearest, standing - self._gap)

    def queue_tail(
        self, path: Path, stations: tuple[float, float, float], vehicles: Array, stop: float
    ) -> float:
        """Return where this vehicle would end up, if all ahead of it had to queue.

        They queue from `stop`, or from the first that is slow beyond the zone. The stations are
        this vehicle's, the zone's end, and the last that is looked at.
        """
        search = path.points, path.step, self._footprint, stations
        return _queue_tail(
            *search, vehicles, self._vehicle_margin, self._jam_speed, self._gap, stop
        )


@kernel
def _nearest(
    points: Array,
    step: float,
    footprint: tuple[float, float, float],
    stations: tuple[float, float, float],
    boxes: Array,
    margin: float,
    standing_speed: float,
) -> tuple[float, float, float]:
    """Return where the leader is touched, its speed, and where the first that stands is touched.

    A `standing_speed` of 0 marks the boxes as obstacles, which need not face the way they move.
    """
    here, near, far = stations
    _, length, _ = footprint
    x, y, _, _, _ = point_at(points, step, here)
    lead_station = math.inf
    lead_speed = 0.0
    standing_station = math.inf
    for box in boxes:
        speed = math.hypot(box[BOX_VX], box[BOX_VY])
        stands = speed < standing_speed
        last = far if stands else near
        size = length + box[BOX_LENGTH] + box[BOX_WIDTH] + margin
        if not math.hypot(box[BOX_X] - x, box[BOX_Y] - y) < MAX_STRETCH * (last - here) + size:
            continue
        touch, angle = contact(points, step, footprint, (here, last), box, margin)
        if touch == math.inf:
            continue
        if standing_speed == 0:
            heading = math.atan2(box[BOX_VY], box[BOX_VX])
            angle = abs(wrap(heading - point_at(points, step, touch)[PATH_YAW]))
        if stands:
            standing_station = min(standing_station, touch)
        same_way = angle <= ALIGNED
        if (same_way or stands) and touch < lead_station:
            lead_station = touch
            lead_speed = speed * math.cos(angle) if same_way else 0.0
    return lead_station, lead_speed, standing_station


@kernel
def _queue_tail(
    points: Array,
    step: float,
    footprint: tuple[float, float, float],
    stations: tuple[float, float, float],
    boxes: Array,
    margin: float,
    jam_speed: float,
    gap: float,
    stop: float,
) -> float:
    here, zone_end, far = stations
    touches = np.full(len(boxes), math.inf)
    for n, box in enumerate(boxes):
        touch, angle = contact(points, step, footprint, (here, far), box, margin)
        if angle <= ALIGNED:
            touches[n] = touch
            is_slow = math.hypot(box[BOX_VX], box[BOX_VY]) < jam_speed
            if is_slow and touch + box[BOX_LENGTH] > zone_end:
                stop = min(stop, touch - gap)
    tail = stop
    for n, box in enumerate(boxes):
        if touches[n] < stop:
            tail -= box[BOX_LENGTH] + gap
    return tail
