"""Recognising the other connected vehicles, so that they are followed and not swerved round.

The radio says that a vehicle exists, and where to look for it. The sensors say where it is. A
report that has aged only widens the search: it accounts for no return unless the vehicle's whole
box fits the sweep there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, Mask
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.perception.boxes import advanced, box_distance
from bilevel_cav.perception.clustering import LINK, within
from bilevel_cav.perception.peer_fit import fit_vehicle
from bilevel_cav.perception.peer_routes import SURPRISE, PeerRoutes
from bilevel_cav.perception.scan_projection import ProjectedScan

RECENT = 1.0  # s for which a place that was heard or seen is believed without the sensors
IN_SIGHT = 0.35  # s after a sighting, in which no report moves the vehicle
UNLISTED_MEMORIES = 3.0  # for which a vehicle that the coordinator no longer lists is looked for
SAME_SIZE = 0.35  # share by which a detection of a whole body may differ from it
CLOSE = 5.0  # body lengths, within which a sensor that can see a vehicle at all must do so
# The share of the rays that may go through a box which is known to be near, as bodies are no exact
# boxes; and through one that is found by a wide search.
PIERCED_NEAR, PIERCED_ANYWHERE = 0.5, 0.1
FIX_NOISE = 0.1  # tolerances: the standard deviation of a position that was seen
STANDING = 2.0  # tolerances a second; a lower speed is noise


@dataclass(slots=True, eq=False)
class _Peer:
    """The newest sure knowledge of a vehicle, with a Kalman filter of its distance and speed."""

    length: float
    width: float
    time: float = -math.inf  # of `pose` and `speed`
    pose: Pose = (0.0, 0.0, 0.0)
    speed: float = 0.0
    slack: float = 0.0  # m by which `pose` may be wrong along its way
    covariance: tuple[float, float, float] = (0.0, 0.0, 0.0)  # distance, both, speed
    heard: float = -math.inf  # when its newest report was true
    listed: float = -math.inf  # when it was last in the coordinator's list
    seen: float = -math.inf  # when a sensor last fixed its place
    box: Array | None = None  # at the newest reading; None if nobody knows
    shows: bool = False  # in the newest reading
    gone: bool = False  # rays have passed through where it should be
    overlooked: bool = False  # they did so close by, and it has never been seen


class PeerTracker:
    """The vehicles that the coordinator reports, and those that it did, while they show.

    `vehicle` stands in for their limits, which are not broadcast.
    """

    def __init__(self, settings: Sensing, vehicle: VehicleType, routes: PeerRoutes) -> None:
        self._settings = settings
        self._vehicle = vehicle
        self._routes = routes
        self._peers: dict[float, _Peer] = {}
        self._time = 0.0
        self._found_again: list[Array] = []

    @property
    def overlooked(self) -> bool:
        """Whether the sensors miss a vehicle in plain view, as a lidar above its roof does."""
        return any(peer.overlooked for peer in self._peers.values())

    @property
    def newcomers(self) -> Array:
        """The vehicles that show in the newest reading, and did not in the one before."""
        return np.reshape(self._found_again, (-1, 7))

    def boxes(self, now: float, showing: bool = False) -> Array:
        """Return all whose place is known, or only those `showing` to a sensor."""
        rows = [
            peer.box
            for peer in self._peers.values()
            if peer.box is not None and (not showing or peer.shows or now - peer.seen <= IN_SIGHT)
        ]
        return advanced(np.reshape(rows, (-1, 7)), now - self._time)

    def hear(self, now: float, reports: Array) -> None:
        """Take rows of a box as it was reported, its age and a key to its vehicle.

        Boxes alone are of this moment, and keep their order.
        """
        for n, (x, y, yaw, length, width, vx, vy, *rest) in enumerate(reports.tolist()):
            age, key = rest or (0.0, n)
            peer = self._peers.get(key) or self._peers.setdefault(key, _Peer(length, width))
            peer.listed = now
            peer.heard = now - age
            speed = math.hypot(vx, vy)
            slack = LINK * self._settings.tolerance + self._settings.peer_lag * speed
            if now - peer.seen > IN_SIGHT:
                replaces = peer.heard > peer.time
            else:  # unless the body in sight is another's
                reach = self._runs(speed, abs(peer.time - peer.heard), slack)[2]
                replaces = math.hypot(peer.pose[0] - x, peer.pose[1] - y) > reach + length / 2
            if replaces:
                peer.length, peer.width = length, width
                peer.time = peer.heard
                peer.pose = x, y, yaw
                peer.speed = speed
                peer.slack = slack
                peer.covariance = slack**2, 0.0, 0.0
                peer.gone = False
        forgotten = now - UNLISTED_MEMORIES * self._settings.memory
        for key in [k for k, p in self._peers.items() if max(p.listed, p.seen) < forgotten]:
            del self._peers[key]

    def claim_returns(self, sweep: ProjectedScan, known: Mask) -> Mask:
        """Fit each vehicle to a sweep, and say which of the returns are theirs.

        The `known` returns are from standing obstacles, which no wide search takes for a vehicle.
        """
        claimed = np.zeros(len(sweep.points), dtype=bool)
        unsure = []  # of those whose ends are hidden
        for peer in self._in_order(sweep.time, sweep.x, sweep.y):
            if self._out_of_range(peer, sweep):
                peer.box = None
                peer.shows = False
                continue
            recent = sweep.time - peer.time <= RECENT
            poses = self._reachable(peer)
            free = ~claimed if recent else ~(claimed | known)
            fit = fit_vehicle(sweep, sweep.points[free], poses, peer.length, peer.width)
            if fit and fit.pierced <= (PIERCED_NEAR if recent else PIERCED_ANYWHERE):
                self._see(peer, fit.pose, fit.surprise, fit.located)
                claimed |= _returns_in(sweep, peer.box)
            else:
                claimed |= self._miss(peer, poses[0], sweep)
            if recent and peer.box is not None and peer.seen < sweep.time:
                unsure += [(peer, poses[0]), (peer, peer.box)]
        if not (claimed | known).all():
            claimed |= _glancing_returns(sweep, unsure) & ~known
        return claimed

    def claim_boxes(self, time: float, boxes: Array, x: float, y: float) -> Mask:
        """Say which detections, seen from `x, y`, are of the vehicles or of parts of them."""
        claimed = np.zeros(len(boxes), dtype=bool)
        sizes, centres = boxes[:, 3] + boxes[:, 4], boxes[:, :2].copy()
        for peer in self._in_order(time, x, y):
            poses = self._reachable(peer)
            size = peer.length + peer.width
            distances = np.linalg.norm(centres[:, None] - poses[:, :2], axis=2)
            distances[claimed | (np.abs(sizes / size - 1) > SAME_SIZE)] = math.inf
            if distances.min(initial=math.inf) < LINK * self._settings.tolerance:
                whole, row = divmod(int(distances.argmin()), len(poses))
                dx, dy = centres[whole] - poses[row, :2]
                yaw = poses[row, 2] + math.remainder(boxes[whole, 2] - poses[row, 2], math.pi / 2)
                surprise = poses[row, SURPRISE] + dx * math.cos(yaw) + dy * math.sin(yaw)
                self._see(peer, (boxes[whole, 0], boxes[whole, 1], yaw), surprise, True)
                claimed[whole] = True
                continue
            self._expect(peer, poses[0])
            if peer.box is not None and time - peer.heard <= RECENT:
                parts = within(centres, peer.box[None], 0.0)[0] & (sizes < size)
                peer.shows = bool(parts.any())
                claimed |= parts
        return claimed

    def _in_order(self, time: float, x: float, y: float) -> list[_Peer]:
        """Begin a reading. Those just seen choose first, then the nearest, which hide others."""
        self._time = time
        self._found_again = []

        def rank(peer: _Peer) -> tuple[bool, bool, float]:
            distance = math.hypot(peer.pose[0] - x, peer.pose[1] - y)
            return time - peer.seen > IN_SIGHT, time - peer.time > RECENT, distance

        return sorted(self._peers.values(), key=rank)

    def _out_of_range(self, peer: _Peer, sweep: ProjectedScan) -> bool:
        reach = self._runs(peer.speed, sweep.time - peer.time, peer.slack)[2] + peer.length
        return math.dist(peer.pose[:2], (sweep.x, sweep.y)) > self._settings.range + reach

    def _reachable(self, peer: _Peer) -> Array:
        runs = self._runs(peer.speed, self._time - peer.time, peer.slack)
        return self._routes.reachable(peer.pose, runs, 1.5 * self._settings.tolerance)

    def _runs(self, speed: float, period: float, slack: float) -> tuple[float, float, float]:
        """Return the distances driven by braking in full, at this speed, and by speeding up."""
        vehicle, expected = self._vehicle, speed * period
        if period <= 0:
            return expected - slack, expected, expected + slack
        braked = min(period, speed / vehicle.max_deceleration)
        least = braked * (speed - vehicle.max_deceleration * braked / 2)
        gain = min(vehicle.max_acceleration * period / 2, max(vehicle.max_speed - speed, 0.0))
        return least - slack, expected, expected + gain * period + slack

    def _see(self, peer: _Peer, pose: Pose, surprise: float, located: bool) -> None:
        """Put a vehicle where it shows. Later searches start there only if it is `located`."""
        tolerance, period = self._settings.tolerance, self._time - peer.time
        noise = (FIX_NOISE if located else LINK) * tolerance
        # One acceleration, of about half of full braking, is taken to have held since `peer.time`.
        push = (self._vehicle.max_deceleration / 2) ** 2
        distance, both, pace = peer.covariance
        distance += period * (2 * both + period * pace) + push * period**4 / 4
        both += period * pace + push * period**3 / 2
        pace += push * period**2
        total = distance + noise**2
        speed = max(peer.speed + surprise * both / total, 0.0)
        speed = min(speed, max(2 * self._vehicle.max_speed, peer.speed))
        if located:
            kept = noise**2 / total
            peer.covariance = distance * kept, both * kept, pace - both**2 / total
            peer.time = peer.seen = self._time
            peer.pose = pose
            peer.speed = speed
            peer.slack = LINK * tolerance + math.sqrt(max(peer.covariance[2], 0.0)) * IN_SIGHT
            peer.overlooked = False
        peer.box = _box(peer, pose, speed if speed > STANDING * tolerance else 0.0)
        if not peer.shows:
            self._found_again.append(peer.box)
        peer.shows = True
        peer.gone = False

    def _expect(self, peer: _Peer, pose: Array) -> None:
        """Put a vehicle that does not show where it should be, if that can be said."""
        stands = peer.speed <= STANDING * self._settings.tolerance
        peer.shows = False
        peer.box = None
        if self._time - peer.time <= RECENT:
            peer.box = _box(peer, (pose[0], pose[1], pose[2]), 0.0 if stands else peer.speed)
        elif stands and not peer.gone and peer.listed >= self._time - RECENT:
            peer.box = _box(peer, peer.pose, 0.0)

    def _miss(self, peer: _Peer, pose: Array, sweep: ProjectedScan) -> Mask:
        """Deal with a vehicle whose body does not show. Return any returns from its mast."""
        self._expect(peer, pose)
        nothing = np.zeros(len(sweep.points), dtype=bool)
        if peer.box is None:
            return nothing
        clear = sweep.sees_through(peer.box[None], peer.width / 2)[0]
        if peer.seen > -math.inf or sweep.time - peer.heard > RECENT:
            if clear:
                peer.box = None
                peer.gone = True
            return nothing
        mast = _returns_in(sweep, peer.box)
        peer.shows = bool(mast.any())
        if (clear or peer.shows) and box_distance(sweep.x, sweep.y, peer.box) < CLOSE * peer.length:
            peer.overlooked = True
        return mast


def _box(peer: _Peer, pose: Pose, speed: float) -> Array:
    velocity = speed * math.cos(pose[2]), speed * math.sin(pose[2])
    return np.array([*pose, peer.length, peer.width, *velocity])


def _returns_in(sweep: ProjectedScan, box: Array | None) -> Mask:
    assert box is not None
    distance = math.hypot(box[0] - sweep.x, box[1] - sweep.y)
    margin = sweep.tolerance + min(sweep.blur * distance, sweep.tolerance / 2)
    return within(sweep.points, box[None], margin)[0]


def _glancing_returns(sweep: ProjectedScan, unsure: list[tuple[_Peer, Array]]) -> Mask:
    """Say which returns line up with a side of these vehicles, each with a likely pose."""
    sides = []
    for peer, pose in unsure:
        x, y, yaw = pose[:3]
        dx, dy = -math.sin(yaw) * peer.width / 2, math.cos(yaw) * peer.width / 2
        length = peer.length + min(2 * peer.slack, peer.length)
        sides += [(x + n * dx, y + n * dy, yaw, length, 0.0, 0.0, 0.0) for n in (-1, 1)]
    return np.asarray(within(sweep.points, np.reshape(sides, (-1, 7)), sweep.tolerance).any(axis=0))
