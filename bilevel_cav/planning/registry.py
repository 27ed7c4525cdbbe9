"""The local planners, by the name that a scenario gives them.

To add one, write a class that has the `plan` method of `problem.Planner`, enter its factory in
`PLANNERS`, and add its name to `model.scenario.PlannerName`. Then run
`scripts/scenario_tables.py` and `test/release/surface.py`, as for a policy.
"""

from collections.abc import Callable

from bilevel_cav.model.scenario import PlannerName, Scenario
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.problem import Planner


def _dpqp(settings: Planning) -> Planner:
    # Imported on first use, so that no other planner pays for loading OSQP and scipy.
    from bilevel_cav.planning.dpqp.planner import DpQpPlanner

    return DpQpPlanner(settings)


PLANNERS: dict[PlannerName, Callable[[Planning], Planner]] = {
    "bspline": SplinePlanner,
    "dpqp": _dpqp,
}


def make_planner(scenario: Scenario) -> Planner:
    """Return a planner for one vehicle."""
    return PLANNERS[scenario.planner](scenario.planning)
