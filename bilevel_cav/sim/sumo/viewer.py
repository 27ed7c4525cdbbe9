"""A run shown in sumo-gui, from a process of its own.

libsumo's window can hang as it closes, and takes its process with it if the display fails. So it
only mirrors the run, which goes on without it.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.messages import GroundTruth
from bilevel_cav.model.scenario import MAX_TIME_LIMIT, Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.sim.sumo.drivers import sumo_id
from bilevel_cav.sim.sumo.network import element, write_xml
from bilevel_cav.sim.sumo.plant import EXACTLY_ON_ROUTE, front

VIEW_SIZE = 5  # times the size of the conflict area
OPTIONS = {
    "step-length": PERIOD,
    "delay": 1000,  # ms to each simulated second
    "end": 2 * MAX_TIME_LIMIT,  # or it halts once the roads are empty
    "start": True,
    "window-size": "1000,800",
    "collision.action": "none",
    "time-to-teleport": -1,
    "no-warnings": True,
    "xml-validation": "never",
}


def require_display() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a display, and DISPLAY is not set; run it on a desktop")


class Viewer:
    """A context manager. `show` waits for the window, so pausing that pauses the run."""

    def __init__(self, scenario: Scenario, network: Path, routes: Path) -> None:
        self._scenario = scenario
        self._trips = {trip.id: trip for trip in scenario.trips}
        files = {"net-file": network.name, "route-files": routes.name}
        files["gui-settings-file"] = self._write_view(network.with_name("view.xml")).name
        options = [f"--{key}={value}" for key, value in (files | OPTIONS).items()]
        context = multiprocessing.get_context("spawn")
        self._pipe, child_end = context.Pipe()
        arguments = network.parent, options, child_end
        self._process = context.Process(target=_mirror, args=arguments, daemon=True)
        self._process.start()
        child_end.close()
        try:
            self._pipe.recv()
        except EOFError:
            raise InputError("sumo-gui did not open; --gui needs a display with OpenGL") from None

    def __enter__(self) -> Viewer:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def show(self, truth: GroundTruth) -> None:
        vehicles = {}
        for name, (x, y, yaw, _) in zip(truth.vehicle_ids, truth.vehicles.tolist(), strict=True):
            trip = self._trips[name]
            pose = front((x, y, yaw), self._scenario.vehicle_types[trip.type].length)
            vehicles[sumo_id(name)] = sumo_id(trip.movement), sumo_id(trip.type), pose
        with suppress(EOFError, OSError):  # the window has been closed
            self._pipe.send(vehicles)
            self._pipe.recv()

    def _write_view(self, path: Path) -> Path:
        junction = self._scenario.junction
        whole = max(np.abs(lane.line).max() for lane in junction.layout.lanes)
        zoom = 100 * max(whole / (VIEW_SIZE * np.abs(junction.conflict_area).max()), 1)
        view = element("viewport", x=0, y=0, zoom=f"{zoom:.0f}")
        write_xml(path, "viewsettings", [element("scheme", name="real world"), view])
        return path


def _mirror(folder: Path, options: Sequence[str], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run ends this process
    os.chdir(folder)
    sumo = require("libsumo", "sumo")
    shown: set[str] = set()
    with suppress(EOFError, OSError, sumo.FatalTraCIError):
        sumo.start(["sumo-gui", *options])
        while True:
            pipe.send(None)
            vehicles = pipe.recv()
            for name in shown - vehicles.keys():
                sumo.vehicle.remove(name)
            for name, (route, vehicle_type, pose) in vehicles.items():
                if name not in shown:
                    sumo.vehicle.add(name, route, vehicle_type)
                sumo.vehicle.moveToXY(name, "", -1, *pose, EXACTLY_ON_ROUTE)
            shown = set(vehicles)
            sumo.simulationStep()
    os._exit(0)  # without closing the window, which may hang
