"""A program that has SUMO load a configuration, and notes who sets out for one junction.

Each vehicle is removed as it departs, so the roads stay empty and an hour takes about a second.
It has its own process, since libsumo holds one simulation at a time. It reads its task from the
working folder, writes its answer there, and imports nothing of this package.
"""

from __future__ import annotations

import importlib
import json
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

TASK, ANSWER, STATE = "task.json", "answer.json", "state.xml"
SIGNAL_TYPES = {0: "static", 3: "actuated", 5: "delay_based"}  # by TraCI's number
TYPE_GETTERS = ("VehicleClass", "Length", "Width", "MaxSpeed", "Accel", "Decel")
Answer = dict[str, Any]


def census(sumo: Any, until: float, inbound: set[str], signal: str | None, most: int) -> Answer:
    plan = signal_plan(sumo, signal) if signal else None
    program = sumo.trafficlight.getProgram(signal) if signal else None
    vehicles: list[tuple[str, str, float, tuple[str, ...]]] = []
    people = switches = 0
    simulation = sumo.simulation
    while (now := simulation.getTime()) < until + 1 and len(vehicles) <= most:
        sumo.simulationStep()
        people += len(simulation.getDepartedPersonIDList())
        for name in set(simulation.getDepartedIDList()) - set(simulation.getArrivedIDList()):
            edges = sumo.vehicle.getRoute(name)[sumo.vehicle.getRouteIndex(name) :]
            depart = round(now - sumo.vehicle.getDepartDelay(name), 3)
            if depart < until and not inbound.isdisjoint(edges[:-1]):
                kind = sumo.vehicle.getTypeID(name).removesuffix(f"@{name}")
                vehicles.append((name, kind, depart, edges))
            sumo.vehicle.remove(name)
        if signal and sumo.trafficlight.getProgram(signal) != program:
            program, switches = sumo.trafficlight.getProgram(signal), switches + 1
        if not simulation.getMinExpectedNumber():
            break
    types = vehicle_types(sumo, {kind for _, kind, *_ in vehicles})
    found = {"vehicles": vehicles, "types": types, "plan": plan}
    return found | {"people": people, "switches": switches}


def vehicle_types(sumo: Any, names: set[str]) -> dict[str, Answer]:
    """Return the attributes that each was given, and what SUMO makes of the main ones."""
    sumo.simulation.saveState(STATE)
    given = {each.get("id"): each.attrib for each in ET.parse(STATE).iter("vType")}
    return {
        name: given.get(name, {})
        | {key: getattr(sumo.vehicletype, f"get{key}")(name) for key in TYPE_GETTERS}
        for name in sorted(names)
    }


def signal_plan(sumo: Any, signal: str) -> Answer | None:
    """Return the phases of the running program, in the order of its cycle from now on."""
    lights = sumo.trafficlight
    program = lights.getProgram(signal)
    logics = (each for each in lights.getAllProgramLogics(signal) if each.programID == program)
    logic = next(logics, None)
    if logic is None or program == "off":
        return None
    order, index = [], lights.getPhase(signal)
    while index not in order:
        order.append(index)
        index = (*logic.phases[index].next, (index + 1) % len(logic.phases))[0]
    phases = [logic.phases[n] for n in order[order.index(index) :]]
    remaining = lights.getNextSwitch(signal) - sumo.simulation.getTime()
    return {
        "type": SIGNAL_TYPES.get(logic.type),
        "elapsed": max(phases[0].duration - remaining, 0.0) if logic.type == 0 else 0.0,
        "phases": [(each.state, each.duration, each.minDur, each.maxDur) for each in phases],
    }


def main() -> None:
    libsumo = importlib.import_module("libsumo")
    task = json.loads(Path(TASK).read_text("utf-8"))
    try:
        libsumo.start(["sumo", *task["options"]])
        answer = census(libsumo, task["until"], set(task["inbound"]), task["signal"], task["most"])
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        raise SystemExit(f"Error: {error}") from None
    Path(ANSWER).write_text(json.dumps(answer), "utf-8")


if __name__ == "__main__":
    main()
