"""Scenarios with faults, drawn from a seed."""

import math

import numpy as np
from support.drives import MANEUVERS, fleet, noisy, obstacles_for
from support.planning import preset

OUTAGES = ["coordinator_restart", "blackout", "blackout"]
# A vehicle rides these out, so they may come under either spacing.
RIDDEN_OUT = ["clock_offset", "pose_jump", "twist"]
TWISTS = ["twist_spike", "twist_in_odom_frame", "yaw_rate_missing", "yaw_rate_spike_at_pi"]
ARMS = {"lab": {}, "street": {"arm_length": 45.0, "buffer_length": 40.0}}
SIZES = {
    "lab": {
        "small": {"length": 0.3, "width": 0.25, "max_deceleration": 1.5},
        "large": {"length": 0.6, "width": 0.4, "max_deceleration": 0.8},
    },
    "street": {
        "small": {"length": 2.7, "width": 1.6, "wheelbase": 1.9, "max_deceleration": 5.5},
        "large": {"length": 5.5, "width": 2.1, "wheelbase": 3.3, "max_acceleration": 1.8},
    },
}


def outage(seed):
    """Draw dense traffic with lidars, a bad radio, and one to four blackouts or restarts."""
    random = np.random.default_rng([seed, 6])
    tree = _traffic(random, seed, "lidar", "fail_safe" if seed % 4 < 2 else "tight")
    kinds = random.choice(OUTAGES, random.integers(1, 5)).tolist()
    return tree | {"faults": [_fault(random, kind, tree) for kind in kinds]}


def dense(seed):
    """Draw 4,800 cars an hour with lidars, and no fault."""
    traffic = {"rate": 4800, "duration": 20}
    return noisy("street", seed=seed, sensing={"sensor": "lidar"}, traffic=traffic)


def faulty(seed):
    """Draw dense traffic, poor devices, a bad radio, and one to four faults that all end.

    Half of the runs have lidars, and one in ten has no obstacle sensor. A third of those with a
    sensor have obstacles too. One run in eleven is `tight`. Nothing in it stops a vehicle in the
    zone, since `tight` does not promise to survive that.
    """
    random = np.random.default_rng([seed, 5])
    # A street run with lidars takes the longest, so more of the lidar runs are in the lab.
    has_lidar = seed // 2 % 3 < (1 if seed % 2 else 2)
    sensor = "lidar" if has_lidar else "none" if seed // 6 % 5 == 0 else "objects"
    fail_safe = seed % 11 != 0
    tree = _traffic(random, seed, sensor, "fail_safe" if fail_safe else "tight")
    if random.random() < 0.5:
        tree["vehicle_types"] = SIZES[tree["preset"]]
        for vehicle in tree["vehicles"]:
            vehicle["type"] = str(random.choice(["default", "small", "large"]))
    kinds = OUTAGES + RIDDEN_OUT
    if sensor == "lidar":
        kinds += ["scan_no_return_is_range_max"]
    if fail_safe:
        kinds += ["stall"] * 8 + ["odometry_silent", "odometry_frozen"]
        kinds += ["sensor_silent", "sensor_frozen"] * (sensor != "none")
        kinds += ["scan_goes_blind", "scan_in_degrees"] * (sensor == "lidar")
    kinds = random.choice(kinds, random.integers(1, 5)).tolist()
    tree["faults"] = [_fault(random, kind, tree) for kind in kinds]
    # With no wheels, a stall or a jump during an outage of the odometry loses the pose for good.
    upset = {f["vehicle"] for f in tree["faults"] if f["kind"] in ("stall", "pose_jump")}
    for fault in tree["faults"]:
        if fault["kind"].startswith("odometry") and fault["vehicle"] in upset:
            fault["kind"] = "stall"
    tree["devices"] = _devices(random, tree)
    tree["control"] = {"latency": tree["devices"]["actuator_lag"]}
    if sensor != "none" and seed % 3 == 0:
        tree["obstacles"] = _obstacles(random, tree, moving=fail_safe and random.random() < 0.5)
    return tree


def _traffic(random, seed, sensor, spacing):
    name = "street" if seed % 2 else "lab"
    count = int(random.integers(6, 13) if name == "street" else random.integers(4, 8))
    ways = [
        (int(random.integers(1, 5)), str(random.choice(MANEUVERS)), random.uniform(0, 6))
        for _ in range(count)
    ]
    network = {"loss": random.uniform(0, 0.8), "duplicate": random.uniform(0, 0.2)}
    network.update(delay=random.uniform(0, 0.15), jitter=random.uniform(0, 0.3))
    room = preset(name).redundancy.longitudinal * random.choice([1, 1, 2, 3])
    return noisy(
        name,
        seed=seed,
        spacing=spacing,
        policy=str(
            random.choice(["search"] * 6 + ["paper", "paper", "fcfs", "fcfs", "cs", "strs"])
        ),
        vehicles=fleet(*ways),
        network=network,
        time_limit=400,
        sensing={"sensor": sensor},
        redundancy={"longitudinal": float(room)},
        intersection=ARMS[name],
    )


def _fault(random, kind, tree):
    street = tree["preset"] == "street"
    fault = {"kind": str(random.choice(TWISTS)) if kind == "twist" else kind}
    fault["at"] = random.uniform(0, 20)
    general = kind == "coordinator_restart" or (kind == "blackout" and random.random() < 0.5)
    if not general:
        fault["vehicle"] = tree["vehicles"][random.integers(len(tree["vehicles"]))]["id"]
        if random.random() < 0.6:
            del fault["at"]
            fault["after_entry"] = random.uniform(0, 2 if street else 10)
        elif kind == "blackout" and tree["sensing"]["sensor"] == "none":
            # It must have been heard first: nothing else could tell its follower that it exists.
            fault["after_entry"] = fault.pop("at") / 10
    if kind == "clock_offset":
        fault["offset"] = random.uniform(-30, 30)
    elif kind == "pose_jump":
        angle = random.uniform(0, math.tau)
        size = random.uniform(0.1, 0.5) * (5 if street else 1)
        fault.update(dx=size * math.cos(angle), dy=size * math.sin(angle))
    else:
        fault["duration"] = random.uniform(0, 8)
    return fault


def _devices(random, tree):
    """Errors of the odometry add up to less than the redundancy, as the guarantees assume."""
    street = tree["preset"] == "street"
    return {
        "odometry_scale": 1 + random.uniform(-1, 1) * (0.001 if street else 0.005),
        "odometry_drift": random.uniform(-1, 1) * (2e-5 if street else 1e-3),
        "actuator_delay": 0.0 if street else random.uniform(0, 0.05),
        "actuator_lag": random.uniform(0, 0.03 if street else 0.1),
        "sensor_latency": 0.0 if street else float(random.choice([0, 0.1])),
        "miss": random.uniform(0, 0.1),
        "occlusion": bool(random.integers(2)),
    }


def _obstacles(random, tree, moving):
    """Put them in the first vehicle's way. They go in the end, so that all can get through."""
    first = min(tree["vehicles"], key=lambda vehicle: vehicle["depart"])
    obstacles = obstacles_for(random, tree, first["road"], first["maneuver"], moving)
    for each in obstacles:  # a walker comes from afar, and does not appear in front of a vehicle
        each["x"] -= each["vx"] * each["appear"]
        each["y"] -= each["vy"] * each["appear"]
        each["appear"] = 0.0
    return [{"vanish": 60.0} | obstacle for obstacle in obstacles]
