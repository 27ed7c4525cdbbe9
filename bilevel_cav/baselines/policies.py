"""An import path of release 0.1."""

from bilevel_cav.coordinator.policies.registry import make_policy

__all__ = ["make_policy"]
