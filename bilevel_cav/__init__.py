"""Bi-level coordination of connected vehicles at an intersection with no signals."""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# The generated `bilevel_cav.msg` lives in the colcon install, even when this is the source tree.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"
_PUBLIC = (
    *("load_scenario", "make_scenario", "simulate", "schedule", "sweep", "analyze", "swerve"),
    *("Scenario", "Summary", "Sweep", "InputError"),
    *("Policy", "Round", "Request", "Booking", "Planner", "Problem", "Path"),
)
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    """Load `api` on first use, so that a node or a command loads only what it needs."""
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("bilevel_cav.api"), name)


def __dir__() -> list[str]:
    return [*_PUBLIC, "__version__"]
