"""A run in Gazebo: finding it, starting it, and our own bridge to it.

It starts Gazebo's processes. Only `relay`, in a process of its own, touches Gazebo's transport.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Give launch files `GazeboSession`, which the bridge's node has no need to load."""
    if name != "GazeboSession":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.session").GazeboSession
