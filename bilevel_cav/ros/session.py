"""One run of the graph on one machine: its nodes, their files and domain, and its run folder."""

from __future__ import annotations

import json
import os
import random
import secrets
import shutil
import socket
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

from bilevel_cav.model.errors import BAD_INPUT, InputError, require
from bilevel_cav.model.fleet import Fleet, dump_fleet, load_fleet
from bilevel_cav.model.folder import (
    ANIMATION,
    BAG,
    RUN_FILES,
    TRIAL_INDEX,
    TRIAL_LIST,
    Output,
    later_trials,
    trial_folder,
)
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import dump_scenario
from bilevel_cav.ros import graph
from bilevel_cav.ros.options import Backend

Role = Literal["auto", "desktop", "robot", "all"]
Verdict = Literal["restart", "go on", "end", "fail"]
TOKEN_BYTES = 16
MAX_RESTARTS = 5
RESTART_DELAY = 0.5  # s
GRACE = 20.0  # s for a node to end after a signal
LOADING = "loading the kernels; a first run compiles them, which takes a minute or two"
NOTHING_RECORDED = "ended during start-up, before anything was recorded"
DOMAINS = range(30, 102)  # labs tend to use the low ones; higher ones collide with ephemeral ports
# The UDP ports of RTPS. The last two are offsets from a domain's first port.
FIRST_DDS_PORT = 7400
PORTS_PER_DOMAIN = 250
FIRST_PROCESS_PORT = 10  # taken by the first process in a domain
CLAIM_PORT = 249  # only a 120th process would take it


class Session:
    """Checks a request and prepares what its nodes need. Close it once they have all ended.

    Start each of `nodes` with `environment` added, and ask `verdict` what to do when one ends.
    `label` is the scenario's file or name. With `rviz` None, it is shown on hardware if it can be.
    With `mock`, a node plays the drivers of each robot here. With `stepped`, Gazebo is in lock
    step too. `page` is the address of the operator's page, or `off`.
    """

    def __init__(
        self,
        scenario: Scenario,
        label: str,
        backend: Backend,
        *,
        fleet: Fleet | None = None,
        role: Role = "auto",
        robot: str | None = None,
        out: Path | None = None,
        overwrite: bool = False,
        record: bool = True,
        rviz: bool | None = False,
        mock: bool = False,
        stepped: bool = False,
        page: str = "auto",
    ) -> None:
        self.scenario = scenario
        self.backend = backend
        self.stepped = stepped or backend in graph.LOCK_STEPPED
        if not scenario.trips:
            raise InputError(f"{label}: vehicles: there are none; list some")
        if backend == "hardware":
            self._fleet = fleet or load_fleet()
            if mock:
                self._fleet = self._fleet.mocked()
            self.scenario = self._fleet.fit(scenario)
            self.desktop, self.robots = choose_role(self.scenario, self._fleet, role, robot)
        else:
            refuse_roles(backend, role, robot, mock)
            sensor = scenario.sensing.sensor
            self._fleet = Fleet.simulated(scenario, "lidar" if backend == "gazebo" else sensor)
            self.desktop = True
            self.robots = [trip.id for trip in scenario.trips]
        if backend == "dart":
            require("dartpy", "dart")
        with_rviz = self.desktop and _shows_rviz(rviz, backend)

        with ExitStack() as stack:
            self.folder = Path(tempfile.mkdtemp(prefix="bilevel_cav-"))
            stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            self.out = self.bag = self._output = None
            if self.desktop and (record or backend != "hardware"):
                self._output = _output(out, label, overwrite, record, backend)
                stack.callback(self._output.abandon, keep=True)
                self.out = self._output.draft.resolve()
                self.bag = (self.out if record else self.folder) / BAG
            self.nodes = graph.describe(
                self.scenario,
                self._fleet,
                backend,
                self.folder,
                desktop=self.desktop,
                robots=self.robots,
                bag=self.bag,
                rviz=with_rviz,
                mock=mock,
                stepped=self.stepped,
                page=page,
            )
            (self.folder / graph.SCENARIO_FILE).write_text(dump_scenario(self.scenario), "utf-8")
            (self.folder / graph.FLEET_FILE).write_text(dump_fleet(self._fleet), "utf-8")
            (self.folder / graph.TOKEN_FILE).write_text(secrets.token_urlsafe(TOKEN_BYTES), "ascii")
            self.environment = {} if backend == "hardware" else private_domain(stack)
            self.close = stack.pop_all().close
        self._exits = Counter[str]()
        self.failed = False
        self.recording_lost = False  # the recorder died, and the robots went on

    def parameter_file(self, node: graph.NodeSpec) -> Path:
        path = self.folder / f"{node.name[1:].replace('/', '.')}.yaml"
        # As JSON every string is quoted, so ROS takes no id for a number or a truth value.
        text = json.dumps({node.name: {"ros__parameters": node.parameters}}, ensure_ascii=False)
        path.write_text(text, "utf-8")
        return path

    def warm_up(self) -> None:
        """Compile the kernels once, before several nodes all do so."""
        from bilevel_cav.ros.kernels import load_kernels

        if self.desktop + len(self.robots) > 1:
            load_kernels(self.scenario, map(self._fleet.robot, self.robots))

    def verdict(self, node: graph.NodeSpec, status: int) -> Verdict:
        """Say what follows from a node's end, given its exit status."""
        if node.executable == "simulator" and status == 0:
            return "end"
        if node.package != graph.PACKAGE:
            return "go on"
        self._exits[node.name] += 1
        gives_up = status == BAD_INPUT or self._exits[node.name] > MAX_RESTARTS
        if gives_up and node.executable == "operator_page" and status != BAD_INPUT:
            return "go on"  # `operate` still works
        if not gives_up:
            if node.restarts:
                return "restart"
            if self.backend == "hardware":  # robots outlive their recorder
                self.recording_lost |= node.executable == "recorder"
                return "go on"
        self.failed = True
        return "fail"

    @property
    def has_recorded(self) -> bool:
        """Whether the recording has got as far as the scenario, without which it is of no use."""
        from bilevel_cav.analysis.recording import Recording

        try:
            return self.bag is not None and Recording(self.bag) is not None
        except InputError:
            return False

    def finish(self) -> bool:
        """Write the run folders that are missing, show their summaries, and say if all is well."""
        from bilevel_cav.analysis import trials
        from bilevel_cav.analysis.analyze import analyze
        from bilevel_cav.analysis.metrics.summary import show

        if self._output is None or self.out is None or self.bag is None:
            return True
        if self.recording_lost:
            print("the recorder died, so the rest of the run was not recorded", file=sys.stderr)
        if (self.failed or self.recording_lost) and not self.has_recorded:
            return False  # the cause has been printed
        later = trials.recorded_trials(self.out)[1:]
        recorded = [(self.out, self.bag), *((each, each / BAG) for each in later)]
        summaries = [trials.summary_of(folder) or analyze(bag, folder) for folder, bag in recorded]
        if self.backend == "hardware":
            trials.write_index(self.out)
        self._output.commit(also=later_trials(self.out))
        self.out = self._output.folder.resolve()
        for number, summary in enumerate(summaries, start=1):
            show(summary, trial_folder(self.out, number))
        if self.backend == "hardware":
            print(f"The trials are compared in {self.out / TRIAL_INDEX}", flush=True)
        return not self.recording_lost and all(summary.ok for summary in summaries)

    def __str__(self) -> str:
        parts = ", ".join(["the desktop"] * self.desktop + self.robots)
        domain = self.environment.get("ROS_DOMAIN_ID")
        where = f", on localhost with ROS_DOMAIN_ID={domain}" if domain else ""
        return f"{len(self.nodes)} nodes for {parts}{where}"


def _output(
    out: Path | None, label: str, overwrite: bool, record: bool, backend: Backend
) -> Output:
    products = [*RUN_FILES, *[BAG] * record]
    if backend == "hardware":
        products += [TRIAL_INDEX, TRIAL_LIST, *later_trials(out)]
    return Output(out, label, overwrite, products, outdated=(BAG, ANIMATION))


def refuse_roles(backend: Backend, role: Role, robot: str | None, mock: bool) -> None:
    """Refuse, for a simulated run, what only hardware has."""
    if role in ("desktop", "robot") or robot or mock:
        raise InputError(
            f"the backend {backend} runs everything on this machine; drop the role, the "
            "robot and mock, or choose the backend hardware"
        )


def choose_role(
    scenario: Scenario, fleet: Fleet, role: Role, robot: str | None
) -> tuple[bool, list[str]]:
    """Return whether this machine is the desktop, and which robots it runs."""
    if robot and role in ("desktop", "all"):
        raise InputError(f"the role {role} takes no robot; drop one of the two")
    if role in ("desktop", "all"):
        return True, [trip.id for trip in scenario.trips if role == "all"]
    host = socket.gethostname()
    robots = [robot] if robot else fleet.on_host(host)
    if role == "robot" and not robots:
        raise InputError(
            f"the fleet gives no robot the host {host}; name one of {', '.join(fleet.robots)} as "
            "the robot, or mend its host"
        )
    return not robots, robots


def private_domain(stack: ExitStack) -> dict[str, str]:
    """Claim a DDS domain that nothing on this machine uses, until the stack closes.

    Simulated commands then reach no real robot, and two runs can go side by side.
    """
    free = [domain for domain in DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    for domain in random.sample(free, len(free)):
        first_port = FIRST_DDS_PORT + PORTS_PER_DOMAIN * domain
        claim = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", first_port + FIRST_PROCESS_PORT))
            claim.bind(("127.0.0.1", first_port + CLAIM_PORT))
        except OSError:
            continue
        local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
        if os.environ.get("ROS_DISTRO") == "humble":
            local = {"ROS_LOCALHOST_ONLY": "1"}
        return local | {"ROS_DOMAIN_ID": str(domain), "ROS_DISCOVERY_SERVER": ""}
    raise InputError("every DDS domain on this machine is in use; end another run")


def _shows_rviz(requested: bool | None, backend: Backend) -> bool:
    installed = shutil.which("rviz2") is not None
    if requested and not installed:
        raise InputError("RViz is not installed; install ros-$ROS_DISTRO-rviz2, or run without it")
    if requested is None:
        return backend == "hardware" and installed and has_display()
    return requested


def has_display() -> bool:
    return any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
