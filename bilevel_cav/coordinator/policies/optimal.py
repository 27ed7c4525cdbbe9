"""The best passing order, from the CP-SAT solver of OR-Tools."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.round_arrays import (
    NEVER,
    PackedRound,
    RoundArrays,
    queues_to_order,
)
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.settings.scheduling import Scheduling

MAX_VEHICLES = 300  # in one round; the model grows with the square of it
SOLVED_PER_LANE = 4  # vehicles, in a round that is no batch
ROUND_EFFORT_SHARE = 0.01  # of the effort for a batch, which any other round gets
BOUND_ROUNDING = 1e-6  # slots of error in the solver's bound, which is a float


class Optimal:
    """Minimises the total delay of a round, or the passing time of a batch, with no fairness.

    The solver starts from the answer of `search`. `bound` is a total delay or passing time, in
    seconds, that no answer to the last round beats. `proven` says that every answer was the best.
    """

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self.bound = 0.0
        self._rounds = 0
        self._unproven = 0
        self._was_batch = False
        self._sat = require("ortools.sat.python.cp_model", "optimal")

    @property
    def proven(self) -> bool:
        return not self._unproven

    @property
    def verdict(self) -> str:
        """Say how far the answers can be trusted."""
        advice = "" if self.proven else "; raise scheduling.solver_effort for a closer answer"
        if not self._was_batch:
            proven = self._rounds - self._unproven
            return f"proven optimal in {proven} of {self._rounds} rounds{advice}"
        if self.proven:
            return "proven optimal"
        return f"no passing time is below {self.bound:.2f} s{advice}"

    def place(self, round_: Round) -> list[Booking]:
        queues = queues_to_order(round_)
        if not round_.batch:
            queues = [queue[:SOLVED_PER_LANE] for queue in queues]
        if (count := sum(map(len, queues))) > MAX_VEHICLES:
            raise InputError(
                f"policy: optimal takes at most {MAX_VEHICLES} waiting vehicles, not {count}; "
                "use search, or lower traffic.count"
            )
        if not count:
            return []
        packed = PackedRound(round_, queues)
        searched = BeamSearch(self.settings).place(replace(round_, queues=queues))
        searched_starts = {booking.vehicle_id: booking.start for booking in searched}
        guess = [searched_starts[request.vehicle_id] for request in packed.requests]
        starts, gap = self._solve(packed.arrays, guess, round_.batch)
        order = np.argsort(starts, kind="stable")
        bookings = packed.bookings(order + len(packed.granted), np.array(starts)[order])
        slot = round_.table.slot
        if round_.batch:
            cost = _passing_time(bookings, slot)
        else:
            cost = (sum(starts) - sum(request.wanted for request in packed.requests)) * slot
        self.bound = cost - gap * slot
        self._was_batch = round_.batch
        self._rounds += 1
        if gap > 0:
            self._unproven += 1
        return bookings

    def _solve(self, arrays: RoundArrays, guess: list[int], batch: bool) -> tuple[list[int], int]:
        """Return the requests' starts, and the most slots by which they can miss the optimum."""
        granted = arrays.lane_bounds[0]
        origin = min(guess)  # the model counts slots from here
        shifted = (arrays.earliest - origin).tolist()
        granted_starts = shifted[:granted]
        earliest = shifted[granted:]
        hints = [start - origin for start in guess]
        exit_slots = arrays.exit_slot[arrays.pattern[granted:]].tolist()

        # The cost lies between that of an empty road and that of the guess.
        if batch:
            least = max(_exits(earliest, exit_slots))
            most = max(_exits(hints, exit_slots))
            latest = [most - slots for slots in exit_slots]
        else:
            least = sum(earliest)
            most = sum(hints)
            latest = [start + most - least for start in earliest]
        if least == most:
            return guess, 0

        model = self._sat.CpModel()
        starts = [model.new_int_var(*bounds, "") for bounds in zip(earliest, latest, strict=True)]
        _forbid_conflicts(model, arrays, granted_starts + starts)
        cost = model.new_int_var(least, most, "")
        if batch:
            model.add_max_equality(cost, _exits(starts, exit_slots))
        else:
            model.add(cost == sum(starts))
        for variable, hint in zip([*starts, cost], [*hints, most], strict=True):
            model.add_hint(variable, hint)
        model.minimize(cost)

        solver = self._make_solver(batch)
        if solver.solve(model) not in (self._sat.OPTIMAL, self._sat.FEASIBLE):
            return guess, most - least
        bound = max(least, math.ceil(solver.best_objective_bound - BOUND_ROUNDING))
        return [solver.value(start) + origin for start in starts], solver.value(cost) - bound

    def _make_solver(self, batch: bool) -> Any:
        solver = self._sat.CpSolver()
        solver.parameters.num_workers = 1  # with a deterministic limit, so that runs repeat
        effort = self.settings.solver_effort * (1 if batch else ROUND_EFFORT_SHARE)
        solver.parameters.max_deterministic_time = effort
        solver.parameters.linearization_level = 0
        solver.parameters.catch_sigint_signal = False
        return solver


def _exits(starts: list[Any], exit_slots: list[int]) -> list[Any]:
    """Return when each vehicle has left, for starts that are numbers or the model's variables."""
    return [start + slots for start, slots in zip(starts, exit_slots, strict=True)]


def _forbid_conflicts(model: Any, arrays: RoundArrays, starts: list[Any]) -> None:
    """Put each request's offset from each earlier item on one side of every forbidden span."""
    granted = arrays.lane_bounds[0]
    for first, second in itertools.combinations(range(len(starts)), 2):
        if second < granted:
            continue
        begin, end = arrays.span_ranges[arrays.pattern[first], arrays.pattern[second]]
        for low, high in arrays.spans[begin:end].tolist():
            after = model.add(starts[second] - starts[first] > high)
            if low > -NEVER:  # it need not follow, so it may also go before
                goes_after = model.new_bool_var("")
                after.only_enforce_if(goes_after)
                before = model.add(starts[second] - starts[first] < low)
                before.only_enforce_if(goes_after.negated())


def _passing_time(bookings: list[Booking], slot: float) -> float:
    """Return the seconds from the first entry into the conflict area to the last exit."""

    def time_at(booking: Booking, station: float) -> float:
        return booking.start * slot + booking.shape.crossing.time_at(station)

    last_exit = max(time_at(booking, booking.shape.route.exit) for booking in bookings)
    first_entry = min(time_at(booking, booking.shape.route.entry) for booking in bookings)
    return last_exit - first_entry
