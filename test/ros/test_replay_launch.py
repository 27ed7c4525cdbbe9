"""launch/replay.launch.py, up to the player and RViz, which need a full ROS installation."""

import os
import runpy
from dataclasses import replace
from itertools import pairwise

import pytest
from support.ros import Bench
from support.runs import eventful_run

from bilevel_cav.analysis.playback import playback
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.resources import share
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros.pubsub import new_message
from bilevel_cav.transport import conversions

pytestmark = pytest.mark.ros
CLOCK = "rosgraph_msgs/msg/Clock"


def launched(**arguments):
    """Return what the launch file would start, and the environment that each of those gets."""
    pytest.importorskip("launch_ros", reason="needs launch_ros")
    from launch.actions import ExecuteProcess

    from launch import LaunchContext

    context = LaunchContext()
    context.launch_configurations.update(arguments)
    file = runpy.run_path(str(share("launch/replay.launch.py")))
    *declared, start = file["generate_launch_description"]().entities
    for argument in declared:
        argument.execute(context)
    processes = []
    for action in start.execute(context):
        if isinstance(action, ExecuteProcess):
            processes.append((action, dict(context.environment)))
        else:
            action.execute(context)
    return processes


def test_all_that_it_starts_is_in_a_domain_of_its_own_on_localhost(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ | {"ROS_DOMAIN_ID": "42"})
    processes = launched(bag=str(eventful_run()))
    nodes = [getattr(action, "node_executable", "the player") for action, _ in processes]
    assert nodes == ["visualizer", "the player", "rviz2"]
    (domain,) = {environment["ROS_DOMAIN_ID"] for _, environment in processes}
    assert domain not in ("0", "42")
    assert {environment["ROS_DISCOVERY_SERVER"] for _, environment in processes} == {""}


def test_a_bad_rate_is_refused():
    with pytest.raises(InputError, match="rate:=fast"):
        launched(bag=str(eventful_run()), rate="fast")


def test_the_visualizer_draws_on_when_the_recording_starts_again(tmp_path):
    recording = Recording(eventful_run())
    played = playback(eventful_run(), 1, True, tmp_path)
    topic = topics.of_robot("a", topics.ESTIMATE)
    poses = [(time, estimate) for _, time, estimate in recording.records([topic])][:40]
    count = 0

    def clock():
        nonlocal count
        count += 1
        message = new_message(CLOCK)
        conversions.set_time(message.clock, poses[count % len(poses)][0])
        return message

    with Bench(recording.scenario, tmp_path) as bench:
        given = {"scenario": str(played.scenario_file), "use_sim_time": True}
        node = bench.nodes["/visualizer"]
        bench.start(replace(node, parameters=given, remappings=played.remappings))
        arrays = bench.probe.collect(topics.MARKERS, ROS_TYPES["MarkerArray"])
        bench.probe.repeat(topics.CLOCK, CLOCK, clock, 0.03)
        bench.probe.repeat(played.remappings[topic], Estimate, lambda: poses[count % 40][1], 0.03)

        def laps():
            """Count the times that the car was drawn at its start again, after most of its way."""
            ys = [m.pose.position.y for a in arrays for m in a.markers if m.ns == "vehicles"]
            return sum(before - after > 15 for before, after in pairwise(ys))

        assert bench.until(lambda: laps() >= 2)
        arrays.clear()
        assert bench.until(lambda: any(m.ns == "road" for a in arrays for m in a.markers))
