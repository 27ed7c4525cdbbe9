"""A recording that is played can drive nothing."""

import shutil

import pytest
from support.runs import eventful_run

from bilevel_cav.analysis.playback import playback
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.transport.bag.reader import Bag


def test_only_what_is_drawn_is_played_and_none_of_it_under_its_own_name(tmp_path):
    command, _, scenario_file = playback(eventful_run(), 0.5, True, tmp_path)
    assert command[:4] == ["ros2", "bag", "play", str((eventful_run() / "bag").resolve())]
    assert {"--clock", "--loop"} <= set(command)
    played = command[command.index("--topics") + 1 : command.index("--remap")]
    rules = dict(rule.split(":=") for rule in command[command.index("--remap") + 1 :])
    recorded = {raw.topic for raw in Bag(eventful_run()).records()}
    assert {"/a/cmd_vel", "/a/trajectory", "/traffic"} <= recorded
    assert {"/tunnel", "/a/estimate", "/id_303037/trajectory"} <= set(played)
    assert not {"/a/cmd_vel", "/traffic"} & set(played)
    assert set(rules) == set(played) and not recorded & set(rules.values())
    assert [trip.id for trip in load_scenario(scenario_file).trips] == ["a", "007", "c"]


def test_a_bag_that_the_player_cannot_open_is_refused_with_the_remedy(tmp_path):
    bare = shutil.copy(eventful_run() / "bag/bag_0.mcap", tmp_path)
    with pytest.raises(InputError, match="ros2 bag reindex"):
        playback(bare, 1, False, tmp_path)
