"""The coordinator on the graph, with the operator's services."""

from __future__ import annotations

import time
from typing import Any

from std_srvs.srv import Trigger

from bilevel_cav.coordinator import status as core
from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import FileJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import FeasibleTunnel, Mode, Timing, Traffic, VehicleIntent
from bilevel_cav.model.scenario_file import dump_scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.ros.checkpoint import lasting_file
from bilevel_cav.ros.node import DIAGNOSTICS_TYPE, FLEET_DEPTH, CycleNode, Status
from bilevel_cav.ros.options import CoordinatorOptions
from bilevel_cav.ros.readiness import Readiness
from bilevel_cav.ros.trials import TrialClock
from bilevel_cav.sim.warm_up import warm_up
from bilevel_cav.srv import Release
from bilevel_cav.transport.conversions import RunInfo

TUNABLE = ("policy", "scheduling", "protocol")
DISCOVERY_TIME = 3.0  # s that DDS may take to find another coordinator, before the listening counts
RADIO_DEPTH = 1024  # intents of one cycle; a flood must not push the others out


class CoordinatorNode(CycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(CoordinatorOptions, TUNABLE)
        self._scenario = self.read_scenario(options)
        self._backend = options.backend
        self._trial = TrialClock(self._scenario.laps)
        self._journal = FileJournal(options.journal or lasting_file("journal"))
        warm_up(self._scenario)
        self._readiness = Readiness([trip.id for trip in self._scenario.trips])

        self._tunnels = self.advertise(topics.TUNNEL, FeasibleTunnel, FLEET_DEPTH)
        self._traffic = self.advertise(topics.TRAFFIC, Traffic)
        self._timings = self.advertise(topics.TIMING, Timing)
        self._run_info = None
        if self.lock_step:
            self.subscribe(topics.HEARD_INTENT, VehicleIntent, self._on_message)
        else:
            self.subscribe(topics.INTENT, VehicleIntent, self._on_message, RADIO_DEPTH)
            self.subscribe(topics.TRAFFIC, Traffic, self._on_message)
            self.subscribe(
                topics.DIAGNOSTICS, DIAGNOSTICS_TYPE, self._readiness.on_diagnostics, FLEET_DEPTH
            )
            self._run_info = self.advertise(topics.RUN_INFO, RunInfo)
            self._publish_run_info(started=self._backend != "hardware", origin=0.0)
        self.advertise_service(topics.START, Trigger, self._start)
        self.advertise_service(topics.EMERGENCY_STOP, Trigger, self._emergency_stop)
        self.advertise_service(topics.RESUME, Trigger, self._resume)
        self.advertise_service(topics.HOME, Trigger, self._home)
        self.advertise_service(topics.RELEASE, Release, self._release)
        # In lock step it has done its listening when the scenario begins.
        self.restart(
            -self._scenario.protocol.silence if self.lock_step else self.now() + DISCOVERY_TIME
        )
        self.start_cycles(PERIOD)

    def restart(self, now: float) -> None:
        held = self._backend == "hardware"
        epoch = time.time_ns() // 1000 if held else 0
        policy = make_policy(self._scenario)
        self._coordinator = Coordinator(self._scenario, policy, self._journal, now, held, epoch)

    def cycle(self, now: float) -> None:
        started_at = time.perf_counter()
        tunnels, traffic = self._coordinator.step(now)
        duration = time.perf_counter() - started_at
        if self._backend == "hardware" and traffic.mode != Mode.STANDBY:
            self._follow_trial(now)
        for tunnel in tunnels:
            self._tunnels.publish(tunnel)
        self._traffic.publish(traffic)
        self._timings.publish(Timing("coordinator", duration))

    def status(self, now: float) -> list[Status]:
        return self._readiness.statuses(now, self._coordinator.status(now))

    def stop(self) -> None:
        self._journal.close()

    def _follow_trial(self, now: float) -> None:
        status = self._coordinator.status(now)
        if self._trial.is_interrupted(status):
            self._begin_trial(now)
        if self._trial.has_just_ended(now, status):
            self._publish_run_info(started=False, origin=0.0, ended=True)

    def _begin_trial(self, now: float) -> None:
        if self._trial.begin(now) and self._backend == "hardware":
            self._publish_run_info(started=True, origin=self.ros_time())

    def _publish_run_info(self, started: bool, origin: float, ended: bool = False) -> None:
        assert self._run_info
        scenario = dump_scenario(self._scenario)
        self._run_info.publish(RunInfo(scenario, self._backend, started, origin, ended=ended))

    def _on_message(self, now: float, message: VehicleIntent | Traffic) -> None:
        self._coordinator.hear(now, message)

    def _status_if_free_to_go(self, now: float) -> core.Status:
        status = self._coordinator.status(now)
        if status.mode == Mode.STANDBY:
            raise InputError("this coordinator does not lead yet; try again in a moment")
        if status.mode == Mode.EMERGENCY_STOP:
            raise InputError("the emergency stop is on; resume first")
        return status

    def _start(self, _: Any) -> str:
        now = self.now()
        status = self._status_if_free_to_go(now)
        if status.homing:
            raise InputError("not all the robots are home yet; if they stand, give `home` again")
        if status.vehicles and all(map(self._trial.has_finished, status.vehicles)):
            return "every robot has crossed; send them `home`, or carry them back and `assign` them"
        self._coordinator.start()
        self._begin_trial(now)
        not_ready = ", ".join(self._readiness.not_ready(now, status))
        return f"started; not ready: {not_ready}" if not_ready else "started"

    def _home(self, _: Any) -> str:
        self._status_if_free_to_go(self.now())
        self._coordinator.home()
        return "every robot finishes its crossing, turns round and drives back to its mark"

    def _emergency_stop(self, _: Any) -> str:
        self._coordinator.emergency_stop()
        return "stopping every robot, until resume"

    def _resume(self, _: Any) -> str:
        self._coordinator.resume()
        return "the emergency stop is off"

    def _release(self, request: Release.Request) -> str:
        self._coordinator.release(self.now(), request.vehicle_id)
        return f"the space of {request.vehicle_id} is free"
