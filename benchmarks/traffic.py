"""The closed loop with noise: delays, each policy and other junctions, as means over seeds."""

from __future__ import annotations

import argparse

from _campaign import add_workers, plus_minus, where

import bilevel_cav as cav
from bilevel_cav.model.plugins import POLICY

SHORT = {"traffic.duration": 30}
LANES = {"two": {"lanes": 2}, "three, with turn lanes": {"lanes": 3, "turn_lanes": True}}
ROADS = {
    "three roads": {"bearings": [-1.57, 0.3, 2.6]},
    "five roads": {"bearings": [0, 1.2, 2.5, 3.7, 5.1]},
    "six roads": {"bearings": [0, 1, 2.1, 3.1, 4.2, 5.3], "corner_radius": 6},
}
# Each part's sweeps: a scenario, its changes, and what is varied.
PARTS = {
    "delays": [
        ("street_2400", {}, {"traffic.rate": [2400, 3600, 4800]}),
        ("street_mixed_sizes", {}, {}),
    ],
    "policies": [("street_3600", SHORT, {"policy": POLICY.built_in})],
    "junctions": [
        ("street_3600", SHORT | {"traffic.rate": 7200}, {"intersection": LANES}),
        ("street_3600", SHORT, {"intersection": ROADS}),
    ],
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--seeds", type=int, default=5)
    add_workers(parser)
    options = parser.parse_args()
    print("| Run | Vehicles | Mean delay, s | p95, s | Stops | Runs with a fault |")
    all_sound = True
    for part in [options.only] if options.only else PARTS:
        for n, (name, changes, vary) in enumerate(PARTS[part]):
            place = where(options, f"{part}_{n}")
            sweep = cav.sweep(name, vary, options.seeds, changes=changes, **place)
            for row in sweep.summary:
                title = ", ".join([name, *(str(row[key]) for key in vary)])
                figures = [
                    plus_minus(row, key) for key in ("mean_delay", "delay_p95", "mean_stops")
                ]
                faults = row["failed"] + row["crashed"]
                print(f"| {title} | {row['vehicles']} | {' | '.join(figures)} | {faults} |")
            all_sound &= sweep.ok
    return int(not all_sound)


if __name__ == "__main__":
    raise SystemExit(main())
