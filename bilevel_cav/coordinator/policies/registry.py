"""The policies that a scenario can name."""

from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.collision_set import CollisionSet
from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed
from bilevel_cav.coordinator.policies.optimal import Optimal
from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.coordinator.policies.strs import SpaceTimeSearch
from bilevel_cav.coordinator.policy import Policy
from bilevel_cav.model.scenario import Scenario


def make_policy(scenario: Scenario) -> Policy:
    """Return a policy for one run."""
    match scenario.policy:
        case "search":
            return BeamSearch(scenario.scheduling)
        case "paper":
            return Priority(scenario.scheduling)
        case "fcfs":
            return FirstComeFirstServed()
        case "cs":
            return CollisionSet()
        case "strs":
            return SpaceTimeSearch(scenario.scheduling)
        case "optimal":
            return Optimal(scenario.scheduling)
