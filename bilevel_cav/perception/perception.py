"""What is around a vehicle or a roadside unit, from any number of obstacle sensors.

To add a type of sensor, start at `onboard.sensor_types`.
"""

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
from bilevel_cav.perception.beams import range_noise
from bilevel_cav.perception.boxes import BEARING_ERROR, placed
from bilevel_cav.perception.object_tracker import ObjectTracker
from bilevel_cav.perception.peer_routes import NO_ROUTES, peer_routes
from bilevel_cav.perception.peer_tracker import PeerTracker
from bilevel_cav.perception.range_health import RangeMonitor, description_fault
from bilevel_cav.perception.return_tracker import ReturnTracker
from bilevel_cav.perception.scan_projection import ProjectedScan, project_scan
from bilevel_cav.perception.stamps import MAX_LATENCY, StampClock
from bilevel_cav.perception.vehicle_memory import VehicleMemory

# A lidar's noise is a moving mean, and widens the margins round its returns.
OLD_NOISE_WEIGHT, NEW_NOISE_WEIGHT = 0.8, 0.2
TOLERANCE_SIGMAS = 5.0  # of the noise near by, which the tolerance covers
MAX_TOLERANCE_RATIO = 2.5  # times `sensing.tolerance`
SCATTER_SIGMAS = 4.0  # of the noise's growth with the range, which the blur covers
MAX_SCATTER = 0.03  # of its range, by which noise may misplace a return

# A return's time is unknown by half of its source's period, so a turn blurs its bearing.
MIN_TIME_ERROR, MAX_TIME_ERROR = 0.03, 0.12  # s
TURN_DECAY_TIME = 1.0  # s in which a turn is forgotten; a late reading may be from during it

Reading = Scan | Cloud | Detections


@dataclass(slots=True, eq=False)
class _Source:
    monitor: RangeMonitor
    received_at: float = -math.inf
    clock: StampClock = field(default_factory=StampClock)
    reading: Reading | None = None  # the newest, until it is processed
    time: float = 0.0  # of that reading, on the steady clock
    pose: Pose = (0.0, 0.0, 0.0)  # of the body then
    period: float = 0.0
    peak_yaw_rate: float = 0.0  # rad/s, of late
    noise: Array | None = None  # of a lidar's ranges: see `range_noise`
    mount: Mount = CENTRE
    objects: ObjectTracker | None = None
    returns: ReturnTracker | None = None
    vehicles: VehicleMemory | None = None  # if it tells vehicles from obstacles
    looks_ahead: bool = False
    fault: str | None = None  # what is wrong with its newest message


class Perception:
    """Turns readings into obstacles and connected vehicles, in the map frame.

    `vehicle` is the body that carries the sensors. For a roadside sensor it is None: then no return
    is dropped as the body's own, and each estimate is simply the pose of the sensors' carrier. The
    body also stands in for other vehicles' limits, so without one the radio's reports are not used,
    and a connected vehicle is an obstacle like any other.

    `fixed` boxes are always obstacles. A source is any name, such as a topic's. Its silence is a
    fault once it has been heard, or from the start if it is `expected`. `now` is the steady clock;
    if it runs backward, as in a looped bag, all that was seen is forgotten. With the junction's
    `routes`, a vehicle is known again after it has been hidden.
    """

    def __init__(
        self,
        vehicle: VehicleType | None,
        settings: Sensing,
        fixed: Array = NO_BOXES,
        expected: Iterable[str] = (),
        routes: Routes | None = None,
    ) -> None:
        self._vehicle = vehicle
        self._settings = settings
        self._fixed = fixed
        self._pivot_offset = vehicle.pivot_offset if vehicle else 0.0
        self._routes = peer_routes(routes, vehicle) if routes and vehicle else NO_ROUTES
        self._now = -math.inf
        self._reset(expected)

    def observe(
        self,
        now: float,
        source: str,
        reading: Reading,
        estimate: Estimate,
        mount: Mount = CENTRE,
        clock_offset: float = math.inf,
    ) -> None:
        """Take a reading. This is cheap: `surroundings` works on the newest of each source.

        `clock_offset` is the steady clock less the odometry's. If the reading is stamped by that
        clock too, its whole delay shows.
        """
        if now < self._now - MAX_LATENCY:
            self._reset(self._sources)
        self._now = now
        state = self._source(source)
        state.period = max(now - state.received_at, 0.0)
        state.received_at = now
        state.reading = reading
        state.mount = mount
        state.time = state.clock.steady(now, reading.stamp)
        time_by_odometry = reading.stamp + clock_offset
        if 0 <= state.time - time_by_odometry < MAX_LATENCY:
            state.time = time_by_odometry
        state.pose = self._pose_at(state.time, estimate)
        decayed = state.peak_yaw_rate * math.exp(-state.period / TURN_DECAY_TIME)
        state.peak_yaw_rate = max(abs(estimate.yaw_rate), decayed)

    def refuse(self, now: float, source: str, reason: str) -> None:
        """Note a message that gave no reading. That is a fault until a sound one comes."""
        state = self._source(source)
        state.received_at = now
        state.reading = None
        state.fault = reason

    def surroundings(self, now: float, estimate: Estimate, peers: Array) -> Surroundings:
        """Return what is there now. `peers` are as `PeerTracker.take_reports` takes them.

        Of several sources that tell vehicles from obstacles, the last sound one gives the vehicles.
        """
        result = Surroundings(self._fixed)
        faults = []
        looks_ahead = False
        for name, source in self._sources.items():
            if source.reading is not None:
                source.fault = self._process(source, source.reading, now, estimate, peers)
                source.reading = None
            for tracker in (source.objects, source.returns):
                if tracker:
                    result.obstacles = np.concatenate([result.obstacles, tracker.boxes(now)])
            if now - source.received_at > self._settings.timeout:
                faults.append(f"no obstacle data from {name}")
            elif source.fault is not None:
                faults.append(f"{name}: {source.fault}")
            elif source.vehicles is not None:
                result.vehicles = source.vehicles.boxes(now)
                result.sees_vehicles = True
            else:
                looks_ahead |= source.looks_ahead
        if faults:
            result.fault = faults[0]
        if not result.sees_vehicles and self._peers is not None:
            result.sees_vehicles = looks_ahead and not self._peers.overlooked
            result.vehicles = self._peers.boxes(now, only_visible=not result.sees_vehicles)
        return result

    def _reset(self, sources: Iterable[str]) -> None:
        vehicle = self._vehicle
        self._sources = {name: _Source(RangeMonitor(self._settings)) for name in sources}
        self._peers = PeerTracker(self._settings, vehicle, self._routes) if vehicle else None

    def _source(self, name: str) -> _Source:
        if name not in self._sources:
            self._sources[name] = _Source(RangeMonitor(self._settings))
        return self._sources[name]

    def _process(
        self, source: _Source, reading: Reading, now: float, estimate: Estimate, peers: Array
    ) -> str | None:
        """Track what a reading shows, or return what is wrong with it."""
        if isinstance(reading, Detections):
            fault = source.monitor.check_detections(now, reading, source.pose, estimate.speed)
            if fault is None:
                self._track_detections(source, reading, now, peers)
            return fault
        if isinstance(reading, Scan) and (fault := description_fault(reading)) is not None:
            return fault
        if isinstance(reading, Cloud) and reading.in_map:
            sensor = Transform.of_mount(source.mount).then(Transform.level(*source.pose))
            reading = Cloud(reading.stamp, sensor.inverse().apply(reading.points))
        projected = self._project(source, reading)
        fault = source.monitor.check_ranges(now, reading, projected, source.pose)
        if fault is None:
            self._track_returns(source, projected, now, peers)
        return fault

    def _track_returns(
        self, source: _Source, scan: ProjectedScan, now: float, peers: Array
    ) -> None:
        if source.returns is None:
            source.returns = ReturnTracker(self._settings)
        source.looks_ahead = scan.looks_ahead
        if self._peers is None:
            source.returns.update(scan, scan.points, NO_BOXES, NO_BOXES)
            return
        self._peers.take_reports(now, peers)
        from_peers = self._peers.match_returns(scan, source.returns.known_standing(scan.points))
        vehicles = self._peers.boxes(scan.time, only_visible=True)
        source.returns.update(scan, scan.points[~from_peers], vehicles, self._peers.newly_visible)

    def _track_detections(
        self, source: _Source, reading: Detections, now: float, peers: Array
    ) -> None:
        if reading.vehicles is None:
            source.vehicles = None
        else:
            source.vehicles = source.vehicles or VehicleMemory()
            vehicles = _in_map(reading.vehicles, reading, source)
            source.vehicles.update(source.time, vehicles, is_complete=reading.reach != 0)
        if len(reading.boxes) or source.objects:
            x, y, _ = source.pose
            boxes = _in_map(reading.boxes, reading, source)
            if reading.vehicles is None and self._peers is not None:
                self._peers.take_reports(now, peers)
                boxes = boxes[~self._peers.match_boxes(source.time, boxes, x, y)]
            if source.objects is None:
                source.objects = ObjectTracker(self._settings)
            source.objects.update(source.time, boxes, x, y, reading.reach)

    def _project(self, source: _Source, reading: Scan | Cloud) -> ProjectedScan:
        """Place a reading, with margins for the sensor's noise and for the vehicle's turning."""
        settings = self._settings
        if isinstance(reading, Scan) and (noise := range_noise(reading)) is not None:
            if source.noise is not None:
                noise = OLD_NOISE_WEIGHT * source.noise + NEW_NOISE_WEIGHT * noise
            source.noise = noise
        near_noise, noise_growth = (0.0, 0.0) if source.noise is None else source.noise.tolist()
        tolerance = max(settings.tolerance, TOLERANCE_SIGMAS * near_noise)
        tolerance = min(tolerance, MAX_TOLERANCE_RATIO * settings.tolerance)
        scatter = min(SCATTER_SIGMAS * noise_growth, MAX_SCATTER)
        time_error = min(max(source.period / 2, MIN_TIME_ERROR), MAX_TIME_ERROR)
        blur = max(BEARING_ERROR, scatter + time_error * source.peak_yaw_rate)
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
        forward, left = estimate.speed * period, self._pivot_offset * turn
        x, y, _ = _moved((estimate.x, estimate.y, estimate.yaw + turn / 2), forward, left, 0.0)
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
    cos, sin = math.cos(yaw), math.sin(yaw)
    return x + cos * forward - sin * left, y + sin * forward + cos * left, yaw + turn
