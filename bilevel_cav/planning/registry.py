"""The local planner that a scenario names."""

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.problem import Planner


def make_planner(scenario: Scenario) -> Planner:
    """Return a planner for one vehicle."""
    if scenario.planner == "dpqp":
        from bilevel_cav.planning.dpqp.planner import DpQpPlanner

        return DpQpPlanner(scenario.planning)
    return SplinePlanner(scenario.planning)
