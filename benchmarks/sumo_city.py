"""Drive every unsignalised three- and four-way junction of the city that ships with SUMO.

Each gets the `street` preset with noise, and a car on every movement at once. Then random traffic
follows. The exit status is 1 if a car collides or is left, or if under nine in ten are driven.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import sumo
from _campaign import add_workers, each_item

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.sumo_network import candidates
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import changed, load_scenario
from bilevel_cav.sim.sumo.stack import StackRun

CITY = Path(sumo.SUMO_HOME, "tools/game/DRT/osm.net.xml")
LEAST_DRIVEN = 0.9  # of the junctions; the others may be refused


def scenario_on(junction: str, duration: float, seed: int) -> Scenario:
    place = {"network": CITY, "junction": junction}
    bare = load_scenario("street_2400", {"intersection": place, "seed": seed})
    lanes = bare.junction.lanes
    vehicles = [
        {
            "id": movement.id,
            "road": lanes[movement.source].road,
            "lane": lanes[movement.source].index,
            "maneuver": movement.maneuver,
            "to": lanes[movement.target].road,
        }
        for movement in bare.junction.layout.movements
    ]
    return changed(bare, {"vehicles": vehicles, "traffic": {"duration": duration}})


def drive(junction: str, duration: float, seed: int) -> tuple[str, int, str]:
    """Return the verdict, the number of cars, and a remark."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = StackRun(scenario_on(junction, duration, seed), Path(folder))
        except InputError as refusal:
            return "refused", 0, str(refusal).rpartition(".yaml")[2]
        measurement = Measurement(run.scenario)
        outcome = run.run(lambda stamped, _: measurement.add(*stamped))
    measurement.close()
    summary = summarize(measurement)
    faults = {
        "SUMO's collisions": outcome.sumo_collisions,
        "overlaps": outcome.polygon_collisions,
        "left": outcome.vehicles - outcome.completed,
        "tunnel violations": summary.tunnel_violations,
        "strandings": summary.strandings,
    }
    remarks = [f"mean delay {outcome.mean_delay:.1f} s, least gap {summary.least_gap} m"]
    remarks += [f"{name}: {count}" for name, count in faults.items() if count]
    verdict = "FAILED" if outcome.collisions or faults["left"] else "driven"
    return verdict, outcome.vehicles, "; ".join(remarks + summary.findings[:2])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("junctions", nargs="*", help="by default all")
    parser.add_argument("--duration", type=float, default=3.0, help="of the random traffic, s")
    parser.add_argument("--seed", type=int, default=0)
    add_workers(parser)
    arguments = parser.parse_args()
    found = [c.id for c in candidates(CITY) if c.arms in (3, 4) and not c.signalised]
    verdicts = Counter[str]()
    cars = 0
    run = partial(drive, duration=arguments.duration, seed=arguments.seed)
    for junction, (outcome, error) in each_item(run, arguments.junctions or found, arguments):
        verdict, count, remark = outcome or ("FAILED", 0, f"crashed: {error}")
        verdicts[verdict] += 1
        cars += count
        print(f"{verdict:8}{junction}: {count} cars; {remark}", flush=True)
    print(f"{verdicts.total()} junctions, {cars} cars: {dict(verdicts)}")
    return int(verdicts["FAILED"] > 0 or verdicts["driven"] < LEAST_DRIVEN * verdicts.total())


if __name__ == "__main__":
    raise SystemExit(main())
