"""The policies that a scenario can name.

Users add their own by entry point: see `model.plugins`. To build one in:

1. Implement `coordinator.policy.Policy` in a module of this package.
2. Add its name and its factory to `POLICIES`.
3. Add the name to `PolicyName` in `model/plugins.py`, so that scenarios and `--policy` accept it.
   Any settings go in `model/settings/scheduling.py`.
4. Run `scripts/scenario_tables.py` and `test/release/surface.py`, which list it in the manual and
   pin it as public.

`test/coordinator/policies/test_registry.py` then holds it to what every policy promises.
"""

from collections.abc import Callable

from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.collision_set import CollisionSet
from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed
from bilevel_cav.coordinator.policies.optimal import Optimal
from bilevel_cav.coordinator.policies.own import OwnPolicy
from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.coordinator.policies.strs import SpaceTimeSearch
from bilevel_cav.coordinator.policy import Policy
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.scheduling import Scheduling

POLICIES: dict[str, Callable[[Scheduling], Policy]] = {
    "search": BeamSearch,
    "paper": Priority,
    "fcfs": lambda _: FirstComeFirstServed(),
    "cs": lambda _: CollisionSet(),
    "strs": SpaceTimeSearch,
    "optimal": Optimal,
}


def make_policy(scenario: Scenario) -> Policy:
    """Return a new policy for one run."""
    if factory := POLICIES.get(scenario.policy):
        return factory(scenario.scheduling)
    return OwnPolicy(scenario)
