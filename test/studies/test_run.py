"""The one run that the Python interface and the command line share."""

import pickle

import pytest

from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.studies.destination import Destination
from bilevel_cav.studies.run import simulate

SHORT = {"preset": "paper", "intersection": {"arm_length": 30}, "traffic": {"count": 1}}


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def test_the_arguments_and_the_result_pickle(tmp_path):
    scenario = make_scenario(SHORT)
    in_memory = simulate(scenario, policy=FirstComeFirstServed)
    given = pickled((scenario, Destination(tmp_path, "short")))
    written = pickled(simulate(*given, policy=pickled(FirstComeFirstServed)))
    assert (in_memory.folder, written.folder) == (None, tmp_path)
    assert written.summary.ok
    assert written.summary.passing_time == in_memory.summary.passing_time


def test_a_bag_with_no_destination_is_refused():
    with pytest.raises(InputError, match="a bag needs a folder"):
        simulate(make_scenario(SHORT), bag=True)


def test_an_interrupted_run_gets_no_summary_unless_the_caller_asks(tmp_path):
    def interrupt(share, time):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(make_scenario(SHORT), Destination(tmp_path, "short"), on_progress=interrupt)
    assert not (tmp_path / "summary.json").exists()
