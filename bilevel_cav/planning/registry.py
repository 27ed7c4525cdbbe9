"""The local planners, by the name that a scenario gives them.

Users add their own by entry point: see `model.plugins`. To build one in, enter its factory in
`PLANNERS`, and add its name to `model.plugins.PlannerName`. Then run
`scripts/scenario_tables.py` and `test/release/surface.py`, as for a policy.
"""

from collections.abc import Callable

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.plugins import PLANNER
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.problem import Planner, Problem


def _dpqp(settings: Planning) -> Planner:
    # Imported on first use, so that no other planner pays for loading OSQP and scipy.
    from bilevel_cav.planning.dpqp.planner import DpQpPlanner

    return DpQpPlanner(settings)


PLANNERS: dict[str, Callable[[Planning], Planner]] = {
    "bspline": SplinePlanner,
    "dpqp": _dpqp,
}


def make_planner(scenario: Scenario) -> Planner:
    """Return a planner for one vehicle."""
    if factory := PLANNERS.get(scenario.planner):
        return factory(scenario.planning)
    return _OwnPlanner(scenario)


class _OwnPlanner:
    """A user's planner, whose faults end the run with a message instead of a traceback."""

    def __init__(self, scenario: Scenario) -> None:
        self._name = scenario.planner
        self._planner = PLANNER.make(self._name, scenario.own_code.get(PLANNER.key))

    def plan(self, problem: Problem) -> Path | None:
        with PLANNER.blamed(self._name):
            path = self._planner.plan(problem)
        if not isinstance(path, Path | None):
            raise InputError(
                f"the planner {self._name} returned {path!r:.60}; return None or a Path, "
                "such as `swerve` makes"
            )
        return path
