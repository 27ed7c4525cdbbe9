"""What is around the vehicle, from any number of obstacle sensors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bilevel_cav.model.geometry import NO_BOXES, Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Estimate, Surroundings
from bilevel_cav.model.readings import CENTRE, Cloud, Detections, Mount, Scan
from bilevel_cav.model.road.route import Routes
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.solids import levelled
from bilevel_cav.model.transform import Transform
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.perception.boxes import BEARING_ERROR, placed
from bilevel_cav.perception.object_tracker import ObjectTracker, VehicleMemory
from bilevel_cav.perception.peer_routes import NO_ROUTES, peer_routes
from bilevel_cav.perception.peer_tracker import PeerTracker
from bilevel_cav.perception.range_health import RangeMonitor, description_fault
from bilevel_cav.perception.return_tracker import ReturnTracker
from bilevel_cav.perception.scan_projection import ProjectedScan, project_scan, range_noise
from bilevel_cav.perception.stamps import MAX_LATENCY, StampClock

SMEAR = 0.03, 0.12  # s; bounds on half a source's period, by which a return's time is unknown
MAX_SCATTER = 0.03  # of its range, by which noise may misplace a return
CALMING = 1.0  # s in which a turn is forgotten; a late reading may have been taken during it


@dataclass(slots=True, eq=False)
class _Source:
    monitor: RangeMonitor
    heard: float = -math.inf
    clock: StampClock = field(default_factory=StampClock)
    reading: Scan | Cloud | Detections | None = None  # the newest, until it is worked in
    time: float = 0.0  # of that reading, on the steady clock
    pose: Pose = (0.0, 0.0, 0.0)  # of the body then
    period: float = 0.0
    turning: float = 0.0  # rad/s, the recent peak
    noise: Array | None = None  # of a lidar's ranges: see `range_noise`
    mount: Mount = CENTRE
    objects: ObjectTracker | None = None
    returns: ReturnTracker | None = None
    vehicles: VehicleMemory | None = None  # if it tells vehicles from obstacles
    looks_ahead: bool = False
    fault: str = ""  # what is wrong with its newest message


class Perception:
    """Turns readings into obstacles and connected vehicles, in the map frame.

    `fixed` boxes are always obstacles. A source is any name, such as a topic's. Its silence is a
    fault once it has been heard, or from the start if it is `expected`. `now` is the vehicle's
    steady clock; if it runs backward, as in a looped bag, all that was seen is forgotten. With
    the junction's `routes`, a vehicle is known again after it has been hidden.
    """

    def __init__(
        self,
        vehicle: VehicleType,
        settings: Sensing,
        fixed: Array = NO_BOXES,
        expected: Iterable[str] = (),
        routes: Routes | None = None,
    ) -> None:
        self._vehicle, self._settings, self._fixed = vehicle, settings, fixed
        self._routes = peer_routes(routes, vehicle) if routes else NO_ROUTES
        self._now = -math.inf
        self._forget(expected)

    def observe(
        self,
        now: float,
        source: str,
        reading: Scan | Cloud | Detections,
        estimate: Estimate,
        mount: Mount = CENTRE,
        clock_offset: float = math.inf,
    ) -> None:
        """Take a reading. This is cheap: `surroundings` works on the newest of each source.

        `clock_offset` is the steady clock less the odometry's. If the reading is stamped by that
        clock too, its whole delay shows.
        """
        if now < self._now - MAX_LATENCY:
            self._forget(self._sources)
        self._now = now
        state = self._source(source)
        state.period = max(now - state.heard, 0.0)
        state.heard, state.reading, state.mount = now, reading, mount
        state.time = state.clock.steady(now, reading.stamp)
        if 0 <= state.time - (reading.stamp + clock_offset) < MAX_LATENCY:
            state.time = reading.stamp + clock_offset
        state.pose = self._pose_at(state.time, estimate)
        calmed = state.turning * math.exp(-state.period / CALMING)
        state.turning = max(abs(estimate.yaw_rate), calmed)

    def refuse(self, now: float, source: str, reason: str) -> None:
        """Note a message that gave no reading. That is a fault until a sound one comes."""
        state = self._source(source)
        state.heard = now
        state.reading = None
        state.fault = reason

    def surroundings(self, now: float, estimate: Estimate, peers: Array) -> Surroundings:
        """Return what is there now. `peers` are the radio's reports, as `Peers.hear` takes them."""
        result = Surroundings(self._fixed)
        scanned = False
        for name, source in self._sources.items():
            if source.reading is not None:
                source.fault = self._work_in(source, source.reading, now, estimate, peers)
                source.reading = None
            for tracker in (source.objects, source.returns):
                if tracker:
                    result.obstacles = np.concatenate([result.obstacles, tracker.boxes(now)])
            if now - source.heard > self._settings.timeout:
                result.fault = result.fault or f"no obstacle data from {name}"
            elif source.fault:
                result.fault = result.fault or f"{name}: {source.fault}"
            elif source.vehicles is not None:
                result.vehicles = source.vehicles.boxes(now)
                result.sees_vehicles = True
            else:
                scanned |= source.looks_ahead
        if not result.sees_vehicles:
            result.sees_vehicles = scanned and not self._peers.overlooked
            result.vehicles = self._peers.boxes(now, showing=not result.sees_vehicles)
        return result

    def _forget(self, sources: Iterable[str]) -> None:
        self._sources = {name: _Source(RangeMonitor(self._settings)) for name in sources}
        self._peers = PeerTracker(self._settings, self._vehicle, self._routes)

    def _source(self, name: str) -> _Source:
        if name not in self._sources:
            self._sources[name] = _Source(RangeMonitor(self._settings))
        return self._sources[name]

    def _work_in(
        self,
        source: _Source,
        reading: Scan | Cloud | Detections,
        now: float,
        estimate: Estimate,
        peers: Array,
    ) -> str:
        """Track what a reading shows, or return what is wrong with it."""
        if isinstance(reading, Detections):
            fault = source.monitor.judge_detections(now, reading, source.pose, estimate.speed)
            if not fault:
                self._track_detections(source, reading, now, peers)
            return fault
        if isinstance(reading, Scan) and (fault := description_fault(reading)):
            return fault
        if isinstance(reading, Cloud) and reading.in_map:
            sensor = Transform.of_mount(source.mount).then(Transform.level(*source.pose))
            reading = Cloud(reading.stamp, sensor.inverse().apply(reading.points))
        sweep = self._sweep(source, reading)
        if fault := source.monitor.judge_ranges(now, reading, sweep, source.pose):
            return fault
        returns = source.returns = source.returns or ReturnTracker(self._settings)
        self._peers.hear(now, peers)
        unknown = sweep.points[~self._peers.claim_returns(sweep, returns.knows(sweep.points))]
        vehicles = self._peers.boxes(sweep.time, showing=True)
        returns.update(sweep, unknown, vehicles, self._peers.newcomers)
        source.looks_ahead = sweep.looks_ahead
        return ""

    def _track_detections(
        self, source: _Source, reading: Detections, now: float, peers: Array
    ) -> None:
        if reading.vehicles is None:
            source.vehicles = None
        else:
            source.vehicles = source.vehicles or VehicleMemory()
            vehicles = _in_map(reading.vehicles, reading, source)
            source.vehicles.update(source.time, vehicles, reading.reach)
        if len(reading.boxes) or source.objects:
            boxes = _in_map(reading.boxes, reading, source)
            if reading.vehicles is None:
                self._peers.hear(now, peers)
                boxes = boxes[~self._peers.claim_boxes(source.time, boxes, *source.pose[:2])]
            if source.objects is None:
                source.objects = ObjectTracker(self._settings)
            source.objects.update(source.time, boxes, *source.pose[:2], reading.reach)

    def _sweep(self, source: _Source, reading: Scan | Cloud) -> ProjectedScan:
        """Place a reading, with margins for the sensor's noise and for the vehicle's turning."""
        settings = self._settings
        if isinstance(reading, Scan) and (noise := range_noise(reading)) is not None:
            source.noise = noise if source.noise is None else 0.8 * source.noise + 0.2 * noise
        near, growth = (0.0, 0.0) if source.noise is None else source.noise.tolist()
        tolerance = min(max(settings.tolerance, 5 * near), 2.5 * settings.tolerance)
        smear = min(max(source.period / 2, SMEAR[0]), SMEAR[1])
        blur = max(BEARING_ERROR, min(4 * growth, MAX_SCATTER) + smear * source.turning)
        return project_scan(
            reading,
            source.time,
            source.pose,
            tolerance,
            blur,
            source.mount,
            self._vehicle,
            settings,
        )

    def _pose_at(self, time: float, estimate: Estimate) -> Pose:
        """Return where the body was, or will be, shortly before or after an estimate."""
        if time == estimate.stamp:
            return estimate.x, estimate.y, estimate.yaw
        period = min(max(time - estimate.stamp, -MAX_LATENCY), MAX_LATENCY)
        turn = estimate.yaw_rate * period
        forward, sideways = estimate.speed * period, self._vehicle.pivot_offset * turn
        x, y, _ = _moved((estimate.x, estimate.y, estimate.yaw + turn / 2), forward, sideways, 0.0)
        return x, y, estimate.yaw + turn


def _in_map(boxes: Array, reading: Detections, source: _Source) -> Array:
    """Return some of a reading's boxes in the map frame."""
    mount = source.mount
    if reading.in_map:
        return placed(boxes, 0.0, 0.0, 0.0, 0.0)
    if mount is CENTRE:
        return placed(boxes, *source.pose, 0.0)
    return placed(levelled(boxes, mount), *_moved(source.pose, mount.x, mount.y, mount.yaw), 0.0)


def _moved(pose: Pose, forward: float, left: float, turn: float) -> Pose:
    x, y, yaw = pose
    c, s = math.cos(yaw), math.sin(yaw)
    return x + c * forward - s * left, y + s * forward + c * left, yaw + turn
