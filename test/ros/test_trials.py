"""When a trial on hardware begins and ends."""

from bilevel_cav.coordinator.status import Status, VehicleStatus
from bilevel_cav.model.messages import Mode, Phase, Stage
from bilevel_cav.ros.trials import TrialClock


def robot(phase=Phase.APPROACHING, stage=Stage.DRIVING, silent=False, lap=1):
    return VehicleStatus("a", phase, 0.0, silent, False, "", "", stage, lap)


def ends(clock, *robots, since=0):
    status = Status(Mode.RUNNING, 1, False, list(robots), [], {}, 0)
    return [time for time in range(since, since + 10) if clock.has_just_ended(time, status)]


def test_it_ends_once_when_all_have_parked_after_their_last_lap():
    clock = TrialClock(laps=2)
    assert clock.begin(0)
    assert ends(clock, robot(Phase.OUT, lap=2), robot(Phase.OUT)) == []
    assert not clock.begin(10)  # a latecomer joins
    assert ends(clock, robot(Phase.OUT, lap=2), robot(Phase.OUT, lap=2), since=10) == [14]
    assert clock.begin(20)


def test_a_dead_robot_keeps_it_open_only_until_the_rest_are_back_on_their_marks():
    clock = TrialClock(laps=1)
    clock.begin(0)
    assert ends(clock, robot(silent=True), robot(Phase.OUT)) == []
    assert ends(clock, robot(silent=True), robot(stage=Stage.RESTING), since=10) == [11]
