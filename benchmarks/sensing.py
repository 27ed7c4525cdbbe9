"""How well simulated vehicles know their pose and the obstacles' motion. Exits 1 if a run fails."""

from __future__ import annotations

import math
import sys
from collections import defaultdict

import numpy as np
from _campaign import each_seed
from support.drives import NOISE
from support.sightings import Sightings

# In each, one obstacle crosses the first vehicle's path and another stands beside the road.
SCENES = {
    "lab_pose_jump": [
        {"x": -2.0, "y": -1.0, "length": 0.15, "width": 0.15, "vx": 0.3},
        {"x": 2.4, "y": -2.4, "length": 0.3, "width": 0.2, "yaw": 0.5},
    ],
    "street_pedestrian": [
        {"x": -7.0, "y": -10.5, "length": 0.5, "width": 0.5, "vx": 1.2, "appear": 10.9},
        {"x": 10.0, "y": -20.0, "length": 1.0, "width": 0.6, "yaw": 0.5},
    ],
}
JUMP_SIGMAS = 20, 100  # the least and the most, of the position's noise
CASES = [
    (name, sensor, noise_ratio)
    for name in SCENES
    for sensor, noise_ratio in (("objects", 1), ("objects", 4), ("lidar", 1))
]


def run_case(seed: int) -> tuple[str, dict[str, list[float]], list[str]]:
    name, sensor, noise_ratio = CASES[seed % len(CASES)]
    preset, _, _ = name.partition("_")
    random = np.random.default_rng(seed)
    noise = NOISE[preset] | {
        key: noise_ratio * NOISE[preset][key] for key in ("position", "heading")
    }
    size = noise["position"] * random.uniform(*JUMP_SIGMAS)
    angle = random.uniform(0, math.tau)
    vehicle = "cav1" if preset == "lab" else "car1"
    faults = [
        {"kind": "pose_jump", "dx": size * math.cos(angle), "dy": size * math.sin(angle)},
        {"kind": "clock_offset", "offset": random.uniform(-5, 5)},
    ]
    faults = [{**fault, "at": random.uniform(0, 20), "vehicle": vehicle} for fault in faults]
    run = Sightings(name, sensor, seed=seed, noise=noise, obstacles=SCENES[name], faults=faults)
    samples = {
        "pose": [run.pose_error],
        "delays": run.delays(),
        "errors": run.velocity_errors(),
        "standing": [each.moves for track in run.tracks(moving=False) for each in track],
    }
    samples = {key: np.asarray(values).tolist() for key, values in samples.items()}
    case = f"{preset} | `{sensor}` | {noise['position']:g}"
    return case, samples, [f"seed {seed}: {fault}" for fault in run.summary.findings]


def main() -> int:
    totals: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    failures = []
    for seed, (outcome, error) in each_seed(run_case, __doc__, 3 * len(CASES)):
        if error is not None:
            failures.append(f"seed {seed}: crashed: {error}")
            continue
        case, samples, faults = outcome
        failures += faults
        for key, values in samples.items():
            totals[case][key] += values
    print(
        "| Preset | Sensor | Noise, m | Worst pose error, m | Motion known after, s (median, most) "
        "| Velocity error, m/s (median, p95) | Standing boxes seen to move |\n" + "|---" * 7 + "|"
    )
    for case, total in totals.items():
        delays, errors, standing = total["delays"], total["errors"], total["standing"]
        print(
            f"| {case} | {max(total['pose']):.3f} | {np.median(delays):.1f}, {max(delays):.1f} "
            f"| {np.median(errors):.3f}, {np.percentile(errors, 95):.3f} "
            f"| {sum(standing)} of {len(standing):,} |"
        )
    print(*failures, sep="\n")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
