"""The best passing order, from the CP-SAT solver of OR-Tools."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.round_arrays import NEVER, Packed, RoundArrays, lineup
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.settings.scheduling import Scheduling

LARGEST_BATCH = 300  # the model grows with the square of it
DEPTH = 4  # the vehicles of each lane in a round that is no batch
ROUND_SHARE = 0.01  # of the effort for a batch


class Optimal:
    """Minimises the total delay of a round, or the passing time of a batch, with no fairness.

    The solver starts from the answer of `search`. `bound` is a total delay or passing time, in
    seconds, that no answer to the last round beats. `proven` says that every answer was the best.
    """

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self.bound = 0.0
        self._rounds, self._unproven, self._batch = 0, 0, False
        self._sat = require("ortools.sat.python.cp_model", "optimal")

    @property
    def proven(self) -> bool:
        return not self._unproven

    @property
    def verdict(self) -> str:
        """Say how far the answers can be trusted."""
        more = "" if self.proven else "; raise scheduling.solver_effort for a closer answer"
        if not self._batch:
            return (
                f"proven optimal in {self._rounds - self._unproven} of {self._rounds} rounds{more}"
            )
        return (
            "proven optimal"
            if self.proven
            else f"no passing time is below {self.bound:.2f} s{more}"
        )

    def place(self, round_: Round) -> list[Booking]:
        queues = [queue if round_.batch else queue[:DEPTH] for queue in lineup(round_)]
        if (count := sum(map(len, queues))) > LARGEST_BATCH:
            raise InputError(
                f"policy: optimal takes at most {LARGEST_BATCH} waiting vehicles, not {count}; "
                "use search, or lower traffic.count"
            )
        if not count:
            return []
        round_, packed = replace(round_, queues=queues), Packed(round_, queues)
        guess = {b.vehicle_id: b.start for b in BeamSearch(self.settings).place(round_)}
        starts = [guess[request.vehicle_id] for request in packed.requests]
        starts, gap = self._solve(packed.problem, starts, round_.batch)
        order = np.argsort(starts, kind="stable")
        bookings = packed.bookings(order + len(packed.granted), np.array(starts)[order])
        slot = round_.table.slot
        if round_.batch:
            cost = max(_when(b, b.shape.route.exit, slot) for b in bookings)
            cost -= min(_when(b, b.shape.route.entry, slot) for b in bookings)
        else:
            cost = (sum(starts) - sum(request.wanted for request in packed.requests)) * slot
        self.bound, self._batch = cost - gap * slot, round_.batch
        self._rounds, self._unproven = self._rounds + 1, self._unproven + (gap > 0)
        return bookings

    def _solve(self, problem: RoundArrays, guess: list[int], batch: bool) -> tuple[list[int], int]:
        """Return the requests' starts, and the most slots by which they can miss the optimum."""
        first, origin = problem.lanes[0], min(guess)
        earliest = (problem.earliest - origin).tolist()
        leaves = problem.leaves[problem.kind[first:]].tolist()
        hints = [start - origin for start in guess]
        lowest = earliest[first:]
        if batch:
            least, most = (max(map(sum, zip(s, leaves, strict=True))) for s in (lowest, hints))
            latest = [most - slots for slots in leaves]
        else:
            least, most = sum(lowest), sum(hints)
            latest = [start + most - least for start in lowest]
        if least == most:
            return guess, 0
        model = self._sat.CpModel()
        starts = [model.new_int_var(*ends, "") for ends in zip(lowest, latest, strict=True)]
        self._keep_apart(model, problem, earliest[:first] + starts)
        cost = model.new_int_var(least, most, "")
        if batch:
            model.add_max_equality(cost, [s + n for s, n in zip(starts, leaves, strict=True)])
        else:
            model.add(cost == sum(starts))
        for variable, hint in zip([*starts, cost], [*hints, most], strict=True):
            model.add_hint(variable, hint)
        model.minimize(cost)
        solver = self._sat.CpSolver()
        solver.parameters.num_workers = 1  # with a deterministic limit, so that runs repeat
        effort = self.settings.solver_effort * (1 if batch else ROUND_SHARE)
        solver.parameters.max_deterministic_time = effort
        solver.parameters.linearization_level = 0
        solver.parameters.catch_sigint_signal = False
        if solver.solve(model) not in (self._sat.OPTIMAL, self._sat.FEASIBLE):
            return guess, most - least
        gap = solver.value(cost) - max(least, math.ceil(solver.best_objective_bound - 1e-6))
        return [solver.value(start) + origin for start in starts], gap

    def _keep_apart(self, model: Any, problem: RoundArrays, starts: list[Any]) -> None:
        """Put each request's offset from each earlier item on one side of every forbidden span."""
        for a, b in itertools.combinations(range(len(starts)), 2):
            if b < problem.lanes[0]:
                continue
            rows = slice(*problem.pairs[problem.kind[a], problem.kind[b]])
            for low, high in problem.spans[rows].tolist():
                after = model.add(starts[b] - starts[a] > high)
                if low > -NEVER:
                    later = model.new_bool_var("")
                    after.only_enforce_if(later)
                    model.add(starts[b] - starts[a] < low).only_enforce_if(later.negated())


def _when(booking: Booking, station: float, slot: float) -> float:
    return booking.start * slot + booking.shape.crossing.time_at(station)
