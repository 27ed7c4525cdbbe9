"""Drive every junction for cars in the networks that ship with SUMO, and in any that are named.

Each gets the `street` preset with noise, and a car on every movement at once. Then random traffic
follows. The exit status is 1 if a car collides or is left, or if under 97% are driven.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import sumo
from _campaign import add_workers, each_item

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.maps import open_map
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import changed, read_scenario
from bilevel_cav.sim.sumo.stack import StackRun

BUNDLED = sorted(Path(sumo.SUMO_HOME, "tools").rglob("*.net.xml*"))
LEAST_DRIVEN = 0.97  # of the junctions; the others may be refused
COLUMNS = ("Junctions", "driven", "refused", "FAILED", "Turns", "Turns left out", "Cars")


def scenario_on(network: str, junction: str, options: argparse.Namespace) -> Scenario:
    place = {"network": network, "junction": junction, "arm_length": options.arms}
    bare = read_scenario("street_2400", {"intersection": place, "seed": options.seed})
    lanes = bare.junction.lanes
    arrivals = [
        {
            "id": f"m{n}",
            "road": lanes[movement.source].road,
            "lane": lanes[movement.source].index,
            "maneuver": movement.maneuver,
            "to": lanes[movement.target].road,
        }
        for n, movement in enumerate(bare.junction.layout.movements)
    ]
    traffic = {"counts": {"arrivals": arrivals}, "count": options.more}
    return changed(bare, {"traffic": traffic})


def drive(place: tuple[str, str], options: argparse.Namespace) -> tuple[dict[str, int], str]:
    """Return what adds to the table's columns, and a remark on whatever went wrong."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = StackRun(scenario_on(*place, options), Path(folder))
            if not run.scenario.trips:
                raise InputError(" ".join(run.scenario.left_out))
        except InputError as refusal:
            return {"refused": 1}, str(refusal).rpartition(".xml")[2]
        measurement = Measurement(run.scenario)
        outcome = run.run(lambda stamped, _: measurement.add(*stamped))
    measurement.close()
    summary = summarize(measurement)
    turns = len(run.scenario.junction.movements)
    kept = sum(trip.id.startswith("m") for trip in run.scenario.trips)
    faults = {
        "SUMO's collisions": outcome.sumo_collisions,
        "overlaps": outcome.polygon_collisions,
        "left": outcome.vehicles - min(outcome.completed, summary.completed),
        "tunnel violations": summary.tunnel_violations,
        "strandings": summary.strandings,
    }
    verdict = "FAILED" if outcome.collisions or faults["left"] else "driven"
    counts = {verdict: 1, "Turns": turns, "Turns left out": turns - kept, "Cars": outcome.vehicles}
    remarks = [f"{name}: {count}" for name, count in faults.items() if count]
    return counts, "; ".join(remarks + summary.findings[:2] + run.scenario.left_out)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("junctions", nargs="*", help="by default all")
    parser.add_argument("--net", type=Path, action="append", default=[], help="a further map")
    parser.add_argument("--only-named", action="store_true", help="leave out SUMO's own networks")
    parser.add_argument("--more", type=int, default=2, help="cars that are drawn at random")
    parser.add_argument("--arms", type=float, default=80.0, help="their length, m")
    parser.add_argument("--seed", type=int, default=0)
    add_workers(parser)
    options = parser.parse_args()
    places = [
        (str(path), junction.id)
        for path in [*BUNDLED * (not options.only_named), *options.net]
        for junction in open_map(path).junctions()
        if junction.id in (options.junctions or [junction.id])
    ]
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for (network, junction), answer in each_item(partial(drive, options=options), places, options):
        counts, remark = answer.result or ({"FAILED": 1}, f"crashed: {answer.error}")
        name = "/".join(Path(network).parts[-2:])
        for total in (totals[name], totals["All"]):
            total.update(counts, Junctions=1)
        if remark:
            print(f"{next(iter(counts))} {name} {junction}: {remark}")
    print(f"| Network | {' | '.join(COLUMNS)} |")
    for name, total in sorted(totals.items()):
        print(f"| {name} | {' | '.join(f'{total[column]:,}' for column in COLUMNS)} |")
    everywhere = totals["All"]
    return int(everywhere["FAILED"] or everywhere["driven"] < LEAST_DRIVEN * len(places))


if __name__ == "__main__":
    raise SystemExit(main())
