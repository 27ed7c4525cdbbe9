"""The arguments that commands share."""

import argparse

import pytest

from bilevel_cav.cli.main import build_parser
from bilevel_cav.cli.options import add_scenario, parse_changes, read_scenario
from bilevel_cav.model.errors import InputError


def read(*arguments):
    parser = argparse.ArgumentParser()
    add_scenario(parser, "policy", "seed")
    return read_scenario(parser.parse_args(arguments))


def test_changes_nest_merge_and_are_read_as_yaml():
    arguments = ["grid.slot=1", "Grid.cell=[x, 2]", "name=x=y", "intersection.junction=010"]
    assert parse_changes(arguments) == {
        "grid": {"slot": 1, "cell": ["x", 2]},
        "name": "x=y",
        "intersection": {"junction": "010"},
    }


def test_a_value_that_would_be_dropped_is_refused(capsys):
    with pytest.raises(InputError, match="seed is given twice"):
        parse_changes(["seed=1", "seed=2"])
    for flag, first, second in (("--policy", "fcfs", "paper"), ("--seed", "1", "2")):
        with pytest.raises(SystemExit, match="2"):
            build_parser().parse_args(["simulate", "lab_diagonal", flag, first, flag, second])
        assert f"{flag} is given twice, as {first} and {second}" in capsys.readouterr().err
    assert build_parser().parse_args(["simulate", "x", "--seed", "1", "--seed=1"]).seed == 1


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
