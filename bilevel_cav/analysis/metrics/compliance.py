"""How well each vehicle keeps the tunnel that it says it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_cav.analysis.metrics.series import Envelope
from bilevel_cav.model.columns import CROSSING_RATE
from bilevel_cav.model.geometry import outlines, polygon_distance, polygon_distances
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.messages import FeasibleTunnel, Phase, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing, pose_at
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import VehicleType

TOLERANCE = 1e-3  # m, for the rounding of recorded poses
EPISODE_GAP = 1.0  # s; a vehicle that strays again sooner has not strayed anew
NO_CROSSING, NO_GROUND = np.empty((0, 6)), np.empty((0, 3))
KEPT, STRANDED, VIOLATED = range(3)
Key = tuple[int, int]  # a tunnel's epoch and version


@dataclass(slots=True)
class ReportedState:
    """What a vehicle says of itself, from one intent until one says otherwise."""

    since: float
    held: Key
    standing: Array
    stranded: bool
    known: bool = True  # whether its pose is, meanwhile


@dataclass(slots=True)
class Offer:
    """A tunnel, with its start on the scenario's clock."""

    tunnel: FeasibleTunnel
    start: float


@dataclass(slots=True)
class _Account:
    claims: list[ReportedState] = field(default_factory=list)
    offers: dict[Key, Offer] = field(default_factory=dict)
    strayed: dict[int, float] = field(default_factory=dict)  # when last, by verdict
    heard: float = math.inf  # when its latest intent came


class Compliance:
    """Judges true bodies against tunnels, and measures the tracking error.

    A *violation* is a part of a body that is in the zone, and neither in the box of the held tunnel
    (the body with its redundancy, at any time within the slack) nor on ground that the vehicle
    declares as `standing`. Being on such ground, outside the tunnel, is a *stranding*.

    If poses are `estimated`, nobody knows where a silent vehicle is, and it is not judged.
    """

    def __init__(self, scenario: Scenario, estimated: bool) -> None:
        self._scenario, self._trust = scenario, 2.5 * PERIOD if estimated else math.inf
        self._accounts: dict[str, _Account] = {}
        self.judged = False  # whether any intent was heard
        self.violations: list[tuple[float, str]] = []  # when each began, and whose it is
        self.strandings: list[tuple[float, str]] = []
        self.longitudinal, self.lateral = Envelope(), Envelope()
        self.worst, self._squares, self._count = np.zeros(2), np.zeros(2), 0

    @property
    def sigmas(self) -> Array | None:
        """The root mean square of the longitudinal and of the lateral error."""
        return np.sqrt(self._squares / self._count) if self._count else None

    def offer(self, tunnel: FeasibleTunnel, clock_offset: float) -> bool:
        """Note a tunnel, and say if it is new."""
        offers, key = self._account(tunnel.vehicle_id).offers, (tunnel.epoch, tunnel.version)
        if key in offers or len(tunnel.crossing) < 2:
            return False
        margins = tunnel.slack + tunnel.longitudinal + tunnel.lateral
        if not math.isfinite(tunnel.start + margins + tunnel.crossing.sum()):
            return False
        offers[key] = Offer(tunnel, tunnel.start + clock_offset)
        return True

    def claim(self, time: float, intent: VehicleIntent) -> None:
        self.judged = True
        account = self._account(intent.vehicle_id)
        claims = account.claims
        if time > account.heard + self._trust:
            claims.append(replace(claims[-1], since=account.heard, known=False))
        account.heard = time
        held = (intent.held_epoch, intent.held_version)
        stranded = intent.phase == Phase.STRANDED
        last = claims[-1] if claims else None
        same = last and last.known and last.held == held and last.stranded == stranded
        if not (same and last and len(last.standing) == len(intent.standing) == 0):
            claims.append(ReportedState(time, held, intent.standing, stranded))

    def held(self, name: str) -> list[tuple[float, Offer | None]]:
        """Return from when a vehicle held which tunnel, as far as that is not judged yet."""
        account = self._account(name)
        return [(claim.since, account.offers.get(claim.held)) for claim in account.claims]

    def forget(self, name: str) -> None:
        self._accounts.pop(name, None)

    def judge(self, name: str, vehicle: VehicleType, rows: Array) -> None:
        """Take a vehicle's next rows of time, x, y and yaw."""
        account, junction = self._account(name), self._scenario.junction
        reach = junction.apron + math.hypot(vehicle.length, vehicle.width) / 2
        centres = np.ascontiguousarray(rows[:, 1:3])
        near = rows[polygon_distances(centres, junction.conflict_area) < reach]
        if rows[-1, 0] > account.heard + self._trust:
            near = near[near[:, 0] < account.heard]
        starts = [claim.since - 1e-6 for claim in account.claims]
        in_force = np.searchsorted(starts, near[:, 0], side="right") - 1
        for n in np.unique(in_force[in_force >= 0]):
            self._judge(name, vehicle, account.claims[n], near[in_force == n])
        del account.claims[: max(int(np.searchsorted(starts, rows[-1, 0])) - 1, 0)]
        wanted = {claim.held for claim in account.claims}.union(list(account.offers)[-8:])
        account.offers = {key: offer for key, offer in account.offers.items() if key in wanted}

    def _account(self, name: str) -> _Account:
        return self._accounts.get(name) or self._accounts.setdefault(name, _Account())

    def _judge(self, name: str, vehicle: VehicleType, claim: ReportedState, rows: Array) -> None:
        account, junction = self._accounts[name], self._scenario.junction
        offer = account.offers.get(claim.held)
        if not claim.known or (offer is None and claim.held[1]):  # granted before the recording
            return
        times = rows[:, 0] - (offer.start if offer else 0.0)
        margin = offer.tunnel if offer else self._scenario.redundancy
        half = (vehicle.length / 2 + margin.longitudinal, vehicle.width / 2 + margin.lateral)
        verdicts = _verdicts(
            outlines(rows[:, 1:4], vehicle.length, vehicle.width, 4),
            times,
            np.ascontiguousarray(offer.tunnel.crossing) if offer else NO_CROSSING,
            float(offer.tunnel.slack) if offer else 0.0,
            _dense(claim.standing, vehicle),
            (vehicle.pivot_offset, half[0] + TOLERANCE, half[1] + TOLERANCE),
            junction.conflict_area,
            junction.apron - TOLERANCE,
        )
        for verdict, found in ((STRANDED, self.strandings), (VIOLATED, self.violations)):
            for time in rows[verdicts == verdict, 0].tolist():
                if time - account.strayed.get(verdict, -math.inf) > EPISODE_GAP:
                    found.append((time, name))
                account.strayed[verdict] = time
        if (
            len(claim.standing)
            and rows[0, 0] - account.strayed.get(STRANDED, -math.inf) <= EPISODE_GAP
        ):
            account.strayed[STRANDED] = rows[
                -1, 0
            ]  # a new tunnel does not end it, but driving on does
        if offer and not claim.stranded and not len(claim.standing):
            moving = times >= offer.tunnel.crossing[0, 0]
            planned = vehicle.centres(Crossing(offer.tunnel.crossing).poses(times[moving]))
            self._track(rows[moving], planned)

    def _track(self, rows: Array, planned: Array) -> None:
        error = (rows[:, 1:3] - planned[:, :2]) @ (1, 1j) * np.exp(-1j * planned[:, 2])
        errors = np.column_stack([error.real, error.imag])
        self.longitudinal.add(rows[:, 0], errors[:, 0])
        self.lateral.add(rows[:, 0], errors[:, 1])
        self.worst = np.maximum(self.worst, np.abs(errors).max(axis=0, initial=0))
        self._squares += (errors**2).sum(axis=0)
        self._count += len(errors)


def _dense(poses: Array, vehicle: VehicleType) -> Array:
    """Fill in the poses between those of the declared ground."""
    if not len(poses) or not np.isfinite(poses).all():
        return NO_GROUND
    poses = np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])
    longest = np.abs(np.diff(poses, axis=0) * (1, 1, vehicle.length)).max(initial=0)
    pieces = min(math.ceil(8 * longest / vehicle.length), 64)
    places = np.linspace(0, len(poses) - 1, pieces * (len(poses) - 1) + 1)
    return np.column_stack([np.interp(places, np.arange(len(poses)), c) for c in poses.T])


@kernel
def _within(dx: float, dy: float, yaw: float, ahead: float, length: float, width: float) -> bool:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return abs(dx * cos + dy * sin - ahead) <= length and abs(dy * cos - dx * sin) <= width


@kernel
def _verdicts(
    rings: Array,
    times: Array,
    crossing: Array,
    slack: float,
    ground: Array,
    box: tuple[float, float, float],
    area: Array,
    apron: float,
) -> Array:
    """`box` is the pivot's offset, and the half length and half width with the redundancy."""
    offset, length, width = box
    steps = (
        int(min(8 * slack * crossing[:, CROSSING_RATE].max() / length + 1, 200))
        if len(crossing)
        else 0
    )
    pivots = np.empty((2 * steps + 1 if steps else 0, 3))
    verdicts = np.full(len(times), float(KEPT))
    for n in range(len(times)):
        for k in range(len(pivots)):
            time = times[n] + slack * (k - steps) / steps
            pivots[k, 0], pivots[k, 1], pivots[k, 2] = pose_at(crossing, time)
        for point in rings[n]:
            x, y, verdict = point[0], point[1], VIOLATED
            for p in pivots:
                if _within(x - p[0], y - p[1], p[2], offset, length, width):
                    verdict = KEPT
            if verdict == KEPT or polygon_distance(x, y, area) >= apron:
                continue
            for p in ground:
                if _within(x - p[0], y - p[1], p[2], 0.0, length, width):
                    verdict = STRANDED
            verdicts[n] = max(verdicts[n], verdict)
    return verdicts
