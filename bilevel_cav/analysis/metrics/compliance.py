"""How well each vehicle stays in the tunnel that it says it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bilevel_cav.analysis.metrics.columns import (
    POSE_POSITION,
    SAMPLE_POSE,
    SAMPLE_POSITION,
    SAMPLE_SPEED,
    SAMPLE_TIME,
)
from bilevel_cav.analysis.metrics.series import Envelope
from bilevel_cav.analysis.metrics.tunnel_check import (
    NO_POSES,
    STRANDED,
    VIOLATED,
    classify,
    interpolate_ground,
    stations_along,
)
from bilevel_cav.model.columns import AUTHORITY_STATION, CROSSING_COLUMNS, CROSSING_TIME, POSE_YAW
from bilevel_cav.model.geometry import outlines, polygon_distances
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import FeasibleTunnel, Phase, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import VehicleType

TOLERANCE = 1e-3  # m, for the rounding of recorded poses
EPISODE_GAP = 1.0  # s; leaving the tunnel again sooner counts as the same episode
ESTIMATE_TIMEOUT = 2.5 * PERIOD  # s of silence after which an estimated pose is unknown
STANDSTILL = 0.01  # of the top speed
RECENT_OFFERS = 8  # kept for each vehicle, besides those that it holds
POINTS_PER_SIDE = 4  # of a body's outline, each of which is tested
NO_CROSSING = np.empty((0, CROSSING_COLUMNS))


class TunnelKey(NamedTuple):
    epoch: int
    version: int  # 0 for no tunnel


@dataclass(slots=True)
class ReportedState:
    """What a vehicle says of itself, from one intent until another says otherwise."""

    since: float
    held: TunnelKey
    standing: Array
    stranded: bool
    pose_known: bool = True

    def repeats(self, earlier: ReportedState) -> bool:
        """Say whether the earlier state can stand for this one too."""
        same = earlier.held == self.held and earlier.stranded == self.stranded
        return same and earlier.pose_known and len(earlier.standing) == len(self.standing) == 0


@dataclass(slots=True)
class Offer:
    """A tunnel, with its start on the scenario's clock."""

    tunnel: FeasibleTunnel
    start: float
    # Under `fail_safe`: each time at which the furthest stop station so far was sent, and that.
    furthest_stops: list[tuple[float, float]] = field(default_factory=list)
    retimed: bool = False

    @property
    def is_ordered(self) -> bool:
        return len(self.tunnel.authority) > 0

    def update(self, time: float, reply: FeasibleTunnel) -> None:
        """Take a reply that repeats an ordered tunnel."""
        self.retimed |= reply.start != self.tunnel.start
        stop = float(reply.authority[:, AUTHORITY_STATION].max(initial=-math.inf))
        if not self.furthest_stops or stop > self.furthest_stops[-1][1]:
            self.furthest_stops.append((time, stop))

    def ages_on_path(self, vehicle: VehicleType, samples: Array) -> Array:
        """Return the crossing's time that is abreast of each sample, as far as it has authority."""
        crossing = Crossing(np.ascontiguousarray(self.tunnel.crossing))
        stations = stations_along(
            crossing.rows, samples[:, SAMPLE_POSE].copy(), vehicle.pivot_offset
        )
        times, stops = np.array(self.furthest_stops).T
        sent = np.searchsorted(times, samples[:, SAMPLE_TIME] + PERIOD, "right") - 1
        return crossing.times_at(np.minimum(stations, stops[np.maximum(sent, 0)]))


@dataclass(slots=True)
class _History:
    """What is kept of one vehicle until its poses have been checked."""

    states: list[ReportedState] = field(default_factory=list)
    offers: dict[TunnelKey, Offer] = field(default_factory=dict)
    last_outside: dict[int, float] = field(default_factory=dict)  # the time, by verdict
    last_heard: float = math.inf

    def time_since(self, verdict: int, time: float) -> float:
        return time - self.last_outside.get(verdict, -math.inf)

    def drop_unused_offers(self) -> None:
        wanted = {state.held for state in self.states}.union(list(self.offers)[-RECENT_OFFERS:])
        self.offers = {key: offer for key, offer in self.offers.items() if key in wanted}


class TrackingError:
    """The offset of each centre from where its tunnel plans it, in the planned heading's frame."""

    def __init__(self) -> None:
        self.longitudinal = Envelope()
        self.lateral = Envelope()
        self.largest = np.zeros(2)  # longitudinal and lateral
        self._squares = np.zeros(2)
        self._count = 0

    @property
    def rms(self) -> Array | None:
        """The root mean square of the longitudinal and of the lateral error."""
        return np.sqrt(self._squares / self._count) if self._count else None

    def add(self, samples: Array, planned: Array) -> None:
        offset = (samples[:, SAMPLE_POSITION] - planned[:, POSE_POSITION]) @ (1, 1j)
        error = offset * np.exp(-1j * planned[:, POSE_YAW])
        self.longitudinal.add(samples[:, SAMPLE_TIME], error.real)
        self.lateral.add(samples[:, SAMPLE_TIME], error.imag)
        errors = np.column_stack([error.real, error.imag])
        self.largest = np.maximum(self.largest, np.abs(errors).max(axis=0, initial=0))
        self._squares += (errors**2).sum(axis=0)
        self._count += len(errors)


class Compliance:
    """Checks true bodies against tunnels, and measures the tracking error.

    A *violation* is a part of a body that is in the zone, and neither in the box of the held tunnel
    (the body with its redundancy, at any time within the slack) nor on ground that the vehicle
    declares as `standing`. Being on such ground, outside the tunnel, is a *stranding*.

    Under `fail_safe` the box may be anywhere along the tunnel, up to the furthest stop station that
    has been sent. To stand still in the zone is then a stranding too.

    If poses are `estimated`, the pose of a silent vehicle is unknown, and it is not checked.
    """

    def __init__(self, scenario: Scenario, estimated: bool) -> None:
        self._scenario = scenario
        self._pose_timeout = ESTIMATE_TIMEOUT if estimated else math.inf
        self._histories: dict[str, _History] = {}
        self.has_intents = False
        self.violations: list[tuple[float, str]] = []  # when each began, and whose it is
        self.strandings: list[tuple[float, str]] = []
        self.tracking_error = TrackingError()

    def add_offer(self, tunnel: FeasibleTunnel, clock_offset: float) -> bool:
        """Keep a tunnel if it is new and well formed, and say whether it was."""
        offers = self._history(tunnel.vehicle_id).offers
        key = TunnelKey(tunnel.epoch, tunnel.version)
        if key in offers and offers[key].is_ordered:
            offers[key].update(tunnel.sent + clock_offset, tunnel)
        if key in offers or len(tunnel.crossing) < 2:
            return False
        margins = tunnel.slack + tunnel.longitudinal + tunnel.lateral
        if not math.isfinite(tunnel.start + margins + tunnel.crossing.sum()):
            return False
        offers[key] = Offer(tunnel, tunnel.start + clock_offset)
        offers[key].update(tunnel.sent + clock_offset, tunnel)
        return True

    def add_intent(self, time: float, intent: VehicleIntent) -> None:
        self.has_intents = True
        history = self._history(intent.vehicle_id)
        states = history.states
        if time > history.last_heard + self._pose_timeout:
            states.append(replace(states[-1], since=history.last_heard, pose_known=False))
        history.last_heard = time
        held = TunnelKey(intent.held_epoch, intent.held_version)
        state = ReportedState(time, held, intent.standing, intent.phase == Phase.STRANDED)
        if not states or not state.repeats(states[-1]):
            states.append(state)

    def held_tunnels(self, name: str) -> list[tuple[float, Offer | None]]:
        """Return from when a vehicle held which tunnel, for the time that is not checked yet."""
        history = self._history(name)
        return [(state.since, history.offers.get(state.held)) for state in history.states]

    def forget(self, name: str) -> None:
        self._histories.pop(name, None)

    def check(self, name: str, vehicle: VehicleType, samples: Array) -> None:
        """Check a vehicle's next samples, and drop the states that they leave behind."""
        history = self._history(name)
        end = samples[-1, SAMPLE_TIME]
        near = self._near_zone(vehicle, samples)
        if end > history.last_heard + self._pose_timeout:
            near = near[near[:, SAMPLE_TIME] < history.last_heard]
        starts = [state.since - 1e-6 for state in history.states]
        in_force = np.searchsorted(starts, near[:, SAMPLE_TIME], side="right") - 1
        for n in np.unique(in_force[in_force >= 0]):
            self._check_state(name, vehicle, history.states[n], near[in_force == n])
        current = max(int(np.searchsorted(starts, end)) - 1, 0)
        del history.states[:current]
        history.drop_unused_offers()

    def _history(self, name: str) -> _History:
        return self._histories.get(name) or self._histories.setdefault(name, _History())

    def _near_zone(self, vehicle: VehicleType, samples: Array) -> Array:
        junction = self._scenario.junction
        reach = junction.apron + math.hypot(vehicle.length, vehicle.width) / 2
        centres = np.ascontiguousarray(samples[:, SAMPLE_POSITION])
        return samples[polygon_distances(centres, junction.conflict_area) < reach]

    def _check_state(
        self, name: str, vehicle: VehicleType, state: ReportedState, samples: Array
    ) -> None:
        """Check the samples during which one reported state was in force."""
        offer = self._histories[name].offers.get(state.held)
        granted_before_recording = offer is None and state.held.version != 0
        if not state.pose_known or granted_before_recording:
            return
        ages = samples[:, SAMPLE_TIME] - (offer.start if offer else 0.0)
        if offer and offer.is_ordered:
            on_path = offer.ages_on_path(vehicle, samples)
            verdicts = self._classify(vehicle, samples, on_path, offer, state.standing)
            stands = np.abs(samples[:, SAMPLE_SPEED]) < STANDSTILL * vehicle.max_speed
            if stands.any():
                in_zone = self._classify(vehicle, samples, ages, None, NO_POSES) == VIOLATED
                verdicts = np.maximum(verdicts, STRANDED * (stands & in_zone))
        else:
            verdicts = self._classify(vehicle, samples, ages, offer, state.standing)
        self._count_episodes(name, state, samples[:, SAMPLE_TIME], verdicts)
        if offer and not offer.retimed and not state.stranded and not len(state.standing):
            crossing = offer.tunnel.crossing
            started = ages >= crossing[0, CROSSING_TIME]
            planned = vehicle.centres(Crossing(crossing).poses(ages[started]))
            self.tracking_error.add(samples[started], planned)

    def _classify(
        self,
        vehicle: VehicleType,
        samples: Array,
        ages: Array,
        offer: Offer | None,
        standing: Array,
    ) -> Array:
        junction = self._scenario.junction
        margin = offer.tunnel if offer else self._scenario.redundancy
        half_length = vehicle.length / 2 + margin.longitudinal + TOLERANCE
        half_width = vehicle.width / 2 + margin.lateral + TOLERANCE
        return classify(
            outlines(samples[:, SAMPLE_POSE], vehicle.length, vehicle.width, POINTS_PER_SIDE),
            ages,
            np.ascontiguousarray(offer.tunnel.crossing) if offer else NO_CROSSING,
            float(offer.tunnel.slack) if offer and not offer.is_ordered else 0.0,
            interpolate_ground(standing, vehicle),
            (vehicle.pivot_offset, half_length, half_width),
            junction.conflict_area,
            junction.apron - TOLERANCE,
        )

    def _count_episodes(
        self, name: str, state: ReportedState, times: Array, verdicts: Array
    ) -> None:
        history = self._histories[name]
        for verdict, episodes in ((STRANDED, self.strandings), (VIOLATED, self.violations)):
            for time in times[verdicts == verdict].tolist():
                if history.time_since(verdict, time) > EPISODE_GAP:
                    episodes.append((time, name))
                history.last_outside[verdict] = time
        # A stranding lasts for as long as the vehicle declares ground, even with a new tunnel.
        if len(state.standing) and history.time_since(STRANDED, times[0]) <= EPISODE_GAP:
            history.last_outside[STRANDED] = times[-1]
