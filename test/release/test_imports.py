"""Import paths that users' launch files and programs took from release 0.1."""

import importlib

import pytest

PATHS = [
    "analysis.playback:playback",
    "baselines.policies:make_policy",
    "cli.main:build_parser",
    "cli.main:main",
    "coordinator.coordinator:Coordinator",
    "coordinator.journal:FileJournal",
    "model.errors:InputError",
    "model.fleet:Fleet",
    "model.fleet:load_fleet",
    "model.messages:Mode",
    "model.resources:share",
    "model.scenario_file:load_scenario",
    "model.topics:of_robot",
    "ros.gazebo:GazeboSession",
    "ros.main:main",
    "ros.options:PlannerOptions",
    "ros.session:Session",
    "ros.session:private_domain",
]
WITH_ROS = ["ros.operate:main"]
WITH_LAUNCH = [
    "ros.gazebo_launching:find_gazebo",
    "ros.gazebo_launching:gazebo_actions",
    "ros.gazebo_launching:pace",
    "ros.launching:actions",
    "ros.launching:truth",
]


@pytest.mark.parametrize(
    "path",
    [*PATHS, *(pytest.param(path, marks=pytest.mark.ros) for path in WITH_ROS + WITH_LAUNCH)],
)
def test_it_can_be_imported(path):
    if path in WITH_LAUNCH:
        pytest.importorskip("launch_ros", reason="needs launch_ros")
    module, name = path.split(":")
    assert callable(getattr(importlib.import_module(f"bilevel_cav.{module}"), name))
