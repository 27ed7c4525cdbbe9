"""Recognising the other connected vehicles, so that they are followed and not swerved round.

The radio says that a vehicle exists, and where to look for it. The sensors say where it is. A
report that has aged only widens the search: it accounts for no return unless the vehicle's whole
box fits the scan there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_LENGTH,
    BOX_POSITION,
    BOX_WIDTH,
    BOX_X,
    BOX_Y,
    BOX_YAW,
    POSE_X,
    POSE_Y,
    POSE_YAW,
)
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, Mask
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.perception.boxes import advanced, box_distance
from bilevel_cav.perception.clustering import LINK_DISTANCE, within
from bilevel_cav.perception.peer_fit import fit_vehicle
from bilevel_cav.perception.peer_routes import (
    CANDIDATE_AHEAD,
    CANDIDATE_POSITION,
    Distances,
    PeerRoutes,
)
from bilevel_cav.perception.scan_projection import ProjectedScan

RECENT_TIME = 1.0  # s for which a place that was reported or seen is believed without the sensors
IN_SIGHT_TIME = 0.35  # s after a sighting, in which no report moves the vehicle
UNLISTED_MEMORIES = 3.0  # times `sensing.memory`, for which an unlisted vehicle is looked for
SIZE_TOLERANCE = 0.35  # share by which a detection of a whole body may differ from it
PLAIN_VIEW = 5.0  # body lengths, within which a sensor that can see a vehicle at all must do so
CANDIDATE_SPACING = 1.5  # tolerances
# The share of the rays that may go through a box, as bodies are no exact boxes.
MAX_PIERCED_RECENT = 0.5  # if the vehicle is known to be near
MAX_PIERCED_STALE = 0.1  # if it is found by a wide search
MAX_BLUR_MARGIN = 0.5  # tolerances, which a scan's blur may add round a body
POSITION_NOISE = 0.1  # tolerances: the standard deviation of a position that was seen
ACCELERATION_NOISE = 0.5  # of full braking: the standard deviation of an unknown acceleration
MAX_SPEED_RATIO = 2.0  # times the top speed, above which no sighting raises the estimate
STANDING_SPEED = 2.0  # tolerances a second; a lower speed is noise


@dataclass(slots=True, eq=False)
class _Peer:
    """The newest sure knowledge of a vehicle, with a Kalman filter of its distance and speed."""

    length: float
    width: float
    time: float = -math.inf  # of `pose` and `speed`
    pose: Pose = (0.0, 0.0, 0.0)
    speed: float = 0.0
    slack: float = 0.0  # m by which `pose` may be wrong along its path
    distance_variance: float = 0.0
    covariance: float = 0.0  # of the distance and the speed
    speed_variance: float = 0.0
    reported_at: float = -math.inf  # when its newest report was true
    listed_at: float = -math.inf  # when it was last in the coordinator's list
    seen_at: float = -math.inf  # when a sensor last fixed its place
    box: Array | None = None  # at the newest reading; None if nobody knows
    visible: bool = False  # in the newest reading
    gone: bool = False  # rays have passed through where it should be
    overlooked: bool = False  # they did so close by, and it has never been seen

    def distance_to(self, x: float, y: float) -> float:
        return math.hypot(self.pose[POSE_X] - x, self.pose[POSE_Y] - y)

    def box_at(self, pose: Pose, speed: float) -> Array:
        x, y, yaw = pose
        vx, vy = speed * math.cos(yaw), speed * math.sin(yaw)
        return np.array([x, y, yaw, self.length, self.width, vx, vy])


class PeerTracker:
    """The vehicles that the coordinator reports, and those that it did, while they are visible.

    `vehicle` stands in for their limits, which are not broadcast.
    """

    def __init__(self, settings: Sensing, vehicle: VehicleType, routes: PeerRoutes) -> None:
        self._settings = settings
        self._vehicle = vehicle
        self._routes = routes
        self._peers: dict[float, _Peer] = {}
        self._time = 0.0  # of the newest reading
        self._newly_visible: list[Array] = []

    @property
    def overlooked(self) -> bool:
        """Whether the sensors miss a vehicle in plain view, as a lidar above its roof does."""
        return any(peer.overlooked for peer in self._peers.values())

    @property
    def newly_visible(self) -> Array:
        """The vehicles that show in the newest reading, and did not in the one before."""
        return np.reshape(self._newly_visible, (-1, BOX_COLUMNS))

    def boxes(self, now: float, only_visible: bool = False) -> Array:
        """Return the vehicles whose place is known."""
        rows = [
            peer.box
            for peer in self._peers.values()
            if peer.box is not None
            and (not only_visible or peer.visible or now - peer.seen_at <= IN_SIGHT_TIME)
        ]
        return advanced(np.reshape(rows, (-1, BOX_COLUMNS)), now - self._time)

    def take_reports(self, now: float, reports: Array) -> None:
        """Take rows of a box as it was reported, its age and a key to its vehicle.

        Boxes alone are of this moment, and keep their order.
        """
        for row, (x, y, yaw, length, width, vx, vy, *rest) in enumerate(reports.tolist()):
            age, key = rest or (0.0, row)
            peer = self._peers.get(key) or self._peers.setdefault(key, _Peer(length, width))
            peer.listed_at = now
            peer.reported_at = now - age
            speed = math.hypot(vx, vy)
            slack = LINK_DISTANCE * self._settings.tolerance + self._settings.peer_lag * speed
            if now - peer.seen_at > IN_SIGHT_TIME:
                use_report = peer.reported_at > peer.time
            else:  # only if the body in sight must be another vehicle's
                _, _, most = self._distances(speed, abs(peer.time - peer.reported_at), slack)
                use_report = peer.distance_to(x, y) > most + length / 2
            if use_report:
                peer.length, peer.width = length, width
                peer.time = peer.reported_at
                peer.pose = x, y, yaw
                peer.speed = speed
                peer.slack = slack
                peer.distance_variance = slack**2
                peer.covariance = 0.0
                peer.speed_variance = 0.0
                peer.gone = False
        oldest = now - UNLISTED_MEMORIES * self._settings.memory
        for key, peer in list(self._peers.items()):
            if max(peer.listed_at, peer.seen_at) < oldest:
                del self._peers[key]

    def match_returns(self, scan: ProjectedScan, standing: Mask) -> Mask:
        """Fit each vehicle to a scan, and say which of the returns are theirs.

        The `standing` returns are from known obstacles, which no wide search takes for a vehicle.
        """
        matched = np.zeros(len(scan.points), dtype=bool)
        likely_poses = []  # of the vehicles whose ends are hidden
        for peer in self._begin_reading(scan.time, scan.x, scan.y):
            if self._out_of_range(peer, scan):
                peer.box = None
                peer.visible = False
                continue
            is_recent = scan.time - peer.time <= RECENT_TIME
            candidates = self._candidates(peer)
            expected = candidates[0]
            unmatched = ~matched if is_recent else ~(matched | standing)
            fit = fit_vehicle(scan, scan.points[unmatched], candidates, peer.length, peer.width)
            if fit and fit.pierced <= (MAX_PIERCED_RECENT if is_recent else MAX_PIERCED_STALE):
                box = self._correct(peer, fit.pose, fit.ahead, fit.shows_end)
                matched |= _returns_in(scan, box)
            else:
                matched |= self._note_miss(peer, expected, scan)
            if is_recent and peer.box is not None and peer.seen_at < scan.time:
                likely_poses += [(peer, expected), (peer, peer.box)]
        if not (matched | standing).all():
            matched |= _glancing_returns(scan, likely_poses) & ~standing
        return matched

    def match_boxes(self, time: float, boxes: Array, x: float, y: float) -> Mask:
        """Say which detections, seen from `x, y`, are of the vehicles or of parts of them."""
        matched = np.zeros(len(boxes), dtype=bool)
        sizes = boxes[:, BOX_LENGTH] + boxes[:, BOX_WIDTH]
        centres = boxes[:, BOX_POSITION].copy()
        for peer in self._begin_reading(time, x, y):
            candidates = self._candidates(peer)
            size = peer.length + peer.width
            distances = np.linalg.norm(centres[:, None] - candidates[:, CANDIDATE_POSITION], axis=2)
            distances[matched | (np.abs(sizes / size - 1) > SIZE_TOLERANCE)] = math.inf
            if distances.min(initial=math.inf) < LINK_DISTANCE * self._settings.tolerance:
                detection, candidate = divmod(int(distances.argmin()), len(candidates))
                self._correct_by_box(peer, boxes[detection], candidates[candidate])
                matched[detection] = True
                continue
            self._predict(peer, candidates[0])
            if peer.box is not None and time - peer.reported_at <= RECENT_TIME:
                parts = within(centres, peer.box[None], 0.0)[0] & (sizes < size)
                peer.visible = bool(parts.any())
                matched |= parts
        return matched

    def _begin_reading(self, time: float, x: float, y: float) -> list[_Peer]:
        """Return the order of matching: those just seen, then the nearest, which hide others."""
        self._time = time
        self._newly_visible = []

        def rank(peer: _Peer) -> tuple[bool, bool, float]:
            is_out_of_sight = time - peer.seen_at > IN_SIGHT_TIME
            is_stale = time - peer.time > RECENT_TIME
            return is_out_of_sight, is_stale, peer.distance_to(x, y)

        return sorted(self._peers.values(), key=rank)

    def _out_of_range(self, peer: _Peer, scan: ProjectedScan) -> bool:
        _, _, most = self._distances(peer.speed, scan.time - peer.time, peer.slack)
        reach = most + peer.length
        return peer.distance_to(scan.x, scan.y) > self._settings.range + reach

    def _candidates(self, peer: _Peer) -> Array:
        distances = self._distances(peer.speed, self._time - peer.time, peer.slack)
        spacing = CANDIDATE_SPACING * self._settings.tolerance
        return self._routes.candidates(peer.pose, distances, spacing)

    def _distances(self, speed: float, period: float, slack: float) -> Distances:
        """Return the distances driven by braking in full, at this speed, and by speeding up."""
        vehicle = self._vehicle
        expected = speed * period
        if period <= 0:
            return expected - slack, expected, expected + slack
        braking_time = min(period, speed / vehicle.max_deceleration)
        least = braking_time * (speed - vehicle.max_deceleration * braking_time / 2)
        mean_gain = min(vehicle.max_acceleration * period / 2, max(vehicle.max_speed - speed, 0.0))
        return least - slack, expected, expected + mean_gain * period + slack

    def _correct_by_box(self, peer: _Peer, box: Array, candidate: Array) -> None:
        """Put a vehicle on a detection, whose yaw may be off by any quarter turns."""
        x, y, candidate_yaw = box[BOX_X], box[BOX_Y], candidate[POSE_YAW]
        yaw = candidate_yaw + math.remainder(box[BOX_YAW] - candidate_yaw, math.pi / 2)
        dx, dy = x - candidate[POSE_X], y - candidate[POSE_Y]
        ahead = candidate[CANDIDATE_AHEAD] + dx * math.cos(yaw) + dy * math.sin(yaw)
        self._correct(peer, (x, y, yaw), ahead, shows_end=True)

    def _correct(self, peer: _Peer, pose: Pose, ahead: float, shows_end: bool) -> Array:
        """Put a vehicle where it shows, `ahead` of its prediction, and return its box.

        Later searches start there only if an end shows.
        """
        tolerance = self._settings.tolerance
        noise = (POSITION_NOISE if shows_end else LINK_DISTANCE) * tolerance
        distance_variance, covariance, speed_variance = self._predicted_covariance(peer)
        innovation_variance = distance_variance + noise**2
        speed = max(peer.speed + ahead * covariance / innovation_variance, 0.0)
        speed = min(speed, max(MAX_SPEED_RATIO * self._vehicle.max_speed, peer.speed))
        if shows_end:
            kept = noise**2 / innovation_variance
            peer.distance_variance = distance_variance * kept
            peer.covariance = covariance * kept
            peer.speed_variance = speed_variance - covariance**2 / innovation_variance
            peer.time = self._time
            peer.seen_at = self._time
            peer.pose = pose
            peer.speed = speed
            speed_sigma = math.sqrt(max(peer.speed_variance, 0.0))
            peer.slack = LINK_DISTANCE * tolerance + speed_sigma * IN_SIGHT_TIME
            peer.overlooked = False
        peer.box = peer.box_at(pose, speed if speed > STANDING_SPEED * tolerance else 0.0)
        if not peer.visible:
            self._newly_visible.append(peer.box)
        peer.visible = True
        peer.gone = False
        return peer.box

    def _predicted_covariance(self, peer: _Peer) -> tuple[float, float, float]:
        """Carry a peer's three variances on to now, under one unknown, constant acceleration."""
        period = self._time - peer.time
        acceleration_variance = (ACCELERATION_NOISE * self._vehicle.max_deceleration) ** 2
        distance_growth = period * (2 * peer.covariance + period * peer.speed_variance)
        distance_growth += acceleration_variance * period**4 / 4
        covariance_growth = period * peer.speed_variance + acceleration_variance * period**3 / 2
        return (
            peer.distance_variance + distance_growth,
            peer.covariance + covariance_growth,
            peer.speed_variance + acceleration_variance * period**2,
        )

    def _predict(self, peer: _Peer, expected: Array) -> None:
        """Put a vehicle that does not show where it should be, if that can be said."""
        stands = peer.speed <= STANDING_SPEED * self._settings.tolerance
        peer.visible = False
        peer.box = None
        if self._time - peer.time <= RECENT_TIME:
            pose = expected[POSE_X], expected[POSE_Y], expected[POSE_YAW]
            peer.box = peer.box_at(pose, 0.0 if stands else peer.speed)
        elif stands and not peer.gone and peer.listed_at >= self._time - RECENT_TIME:
            peer.box = peer.box_at(peer.pose, 0.0)

    def _note_miss(self, peer: _Peer, expected: Array, scan: ProjectedScan) -> Mask:
        """Deal with a vehicle whose body does not show. Return any returns from its mast."""
        self._predict(peer, expected)
        no_returns = np.zeros(len(scan.points), dtype=bool)
        if peer.box is None:
            return no_returns
        is_free = scan.sees_through(peer.box[None], peer.width / 2)[0]
        was_ever_seen = peer.seen_at > -math.inf
        if was_ever_seen or scan.time - peer.reported_at > RECENT_TIME:
            if is_free:
                peer.box = None
                peer.gone = True
            return no_returns
        mast = _returns_in(scan, peer.box)
        peer.visible = bool(mast.any())
        is_close = box_distance(scan.x, scan.y, peer.box) < PLAIN_VIEW * peer.length
        if is_close and (is_free or peer.visible):
            peer.overlooked = True
        return mast


def _returns_in(scan: ProjectedScan, box: Array) -> Mask:
    distance = math.hypot(box[BOX_X] - scan.x, box[BOX_Y] - scan.y)
    margin = scan.tolerance + min(scan.blur * distance, MAX_BLUR_MARGIN * scan.tolerance)
    return within(scan.points, box[None], margin)[0]


def _glancing_returns(scan: ProjectedScan, likely_poses: list[tuple[_Peer, Array]]) -> Mask:
    """Say which returns line up with a side of these vehicles."""
    sides = []
    for peer, pose in likely_poses:
        x, y, yaw = pose[POSE_X], pose[POSE_Y], pose[POSE_YAW]
        dx, dy = -math.sin(yaw) * peer.width / 2, math.cos(yaw) * peer.width / 2
        length = peer.length + min(2 * peer.slack, peer.length)
        sides += [(x + sign * dx, y + sign * dy, yaw, length, 0.0, 0.0, 0.0) for sign in (-1, 1)]
    on_side = within(scan.points, np.reshape(sides, (-1, BOX_COLUMNS)), scan.tolerance)
    return np.asarray(on_side.any(axis=0))
