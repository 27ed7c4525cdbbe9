"""The simulated radio between the coordinator and each vehicle."""

from __future__ import annotations

import heapq
import itertools
import struct
from collections.abc import Iterator
from hashlib import blake2b

from bilevel_cav.model.disturbances import Network
from bilevel_cav.model.messages import FeasibleTunnel, Traffic, VehicleIntent
from bilevel_cav.sim.faults import Faults

Message = VehicleIntent | FeasibleTunnel | Traffic
ARRIVAL_TOLERANCE = 1e-9  # s, for rounding


class Radio:
    """Loses, delays, duplicates and reorders messages.

    Each one's fate follows from the seed, its link, its kind and the time alone. So a run repeats
    in whatever order the messages of one instant are sent.
    """

    def __init__(self, network: Network, seed: int, faults: Faults) -> None:
        self._network = network
        self._seed = seed
        self._faults = faults
        self._deterministic = not (network.loss or network.jitter or network.duplicate)
        # A heap of the arrival time, a count that breaks ties, the vehicle and the message.
        self._in_flight: list[tuple[float, int, str, Message]] = []
        self._count = itertools.count()

    def send(self, time: float, vehicle_id: str, message: Message) -> None:
        """Send an intent from this vehicle, or anything else to it."""
        if self._faults.in_blackout(vehicle_id, time):
            return
        for delay in self._delays(time, vehicle_id, message):
            arrival = round(time + delay, 6) if delay else time
            heapq.heappush(self._in_flight, (arrival, next(self._count), vehicle_id, message))

    def arrivals(self, time: float) -> Iterator[tuple[float, str, Message]]:
        """Yield what has arrived by now: when, on which vehicle's link, and the message."""
        while self._in_flight and self._in_flight[0][0] <= time + ARRIVAL_TOLERANCE:
            arrival, _, vehicle_id, message = heapq.heappop(self._in_flight)
            if not self._faults.in_blackout(vehicle_id, arrival):
                yield arrival, vehicle_id, message

    def _delays(self, time: float, vehicle_id: str, message: Message) -> tuple[float, ...]:
        """Return the delay of each copy that arrives: none, one or two."""
        network = self._network
        if self._deterministic:
            return (network.delay,)
        key = f"{self._seed} {round(time * 1000)} {type(message).__name__} {vehicle_id}"
        digest = blake2b(key.encode(), digest_size=16).digest()
        uniform_draws = (n / 2**32 for n in struct.unpack("<4I", digest))
        loss_draw, duplicate_draw, first, second = uniform_draws
        if loss_draw < network.loss:
            return ()
        shares = (first, second) if duplicate_draw < network.duplicate else (first,)
        return tuple(network.delay + network.jitter * share for share in shares)
