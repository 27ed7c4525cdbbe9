"""An import path of release 0.1, which launch files use."""

from bilevel_cav.ros.gazebo.launching import find_gazebo, gazebo_actions, pace

__all__ = ["find_gazebo", "gazebo_actions", "pace"]
