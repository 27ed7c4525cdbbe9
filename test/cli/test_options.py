"""The arguments that commands share."""

import argparse

import pytest

from bilevel_cav.cli.options import add_scenario, parse_changes, read_scenario
from bilevel_cav.model.errors import InputError


def read(*arguments):
    parser = argparse.ArgumentParser()
    add_scenario(parser, "policy", "seed")
    return read_scenario(parser.parse_args(arguments))


def test_changes_nest_merge_and_are_read_as_yaml():
    arguments = ["a.b=1", "a.c=[x, 2]", "d=x=y", "a.b=2", "e.junction=010"]
    assert parse_changes(arguments) == {
        "a": {"b": 2, "c": ["x", 2]},
        "d": "x=y",
        "e": {"junction": "010"},
    }


def test_a_flag_wins_over_set_and_both_over_the_file():
    changes = ["--set", "seed=9", "--set", "noise.position=2e-3"]
    scenario = read("lab_faults", "--seed", "0", "--policy", "FCFS", *changes)
    assert (scenario.seed, scenario.policy) == (0, "fcfs")
    assert (scenario.noise.position, scenario.noise.heading) == (0.002, 0.01)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("seed", "write KEY=VALUE"),
        ("grid..cell=1", "write KEY=VALUE"),
        ("seed=[1", r"--set seed=\[1: not YAML"),
        ("seed=", "seed: has no value"),
        ("grid.cel=1", r"\(as changed\): grid.cel: .*did you mean cell"),
        ("vehicles=[]", "vehicles: there are none"),
    ],
)
def test_a_bad_change_is_refused(change, expected):
    with pytest.raises(InputError, match=expected):
        read("lab_diagonal", "--set", change)
