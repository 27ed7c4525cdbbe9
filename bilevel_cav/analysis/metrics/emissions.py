"""Fuel and CO2 by the continuous form of HBEFA 4.2, which is SUMO's default model.

HBEFA is the Handbook Emission Factors for Road Transport. SUMO's makers fitted it with a
polynomial in speed and acceleration. The road is taken to be level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.vehicle import VehicleType

SHORTEST_CAR = 2.5  # m; anything shorter is a robot, for which the model says nothing
SHORTEST_HEAVY = 7.0  # m
# An engine burns nothing while its vehicle slows more than by coasting.
COASTING = 0.107948, 0.0129767  # the deceleration in m/s², and what each m/s adds to it
COASTING_FADES_BELOW = 10 / 3.6  # m/s
IDLING_UP_TO = 0.5  # m/s


class EmissionClass(NamedTuple):
    """Each rate, in mg/s, has a coefficient for 1, v, a, v³, av and av²."""

    name: str  # in SUMO
    fuel: tuple[float, ...]
    co2: tuple[float, ...]


CAR = EmissionClass(
    "HBEFA4/PC_petrol_Euro-4",
    fuel=(493.1, 5.054, 225.3, 0.03887, 42.96, 1.113),
    co2=(1521.0, 15.59, 695.1, 0.1199, 132.5, 3.434),
)
HEAVY = EmissionClass(
    "HBEFA4/UBus_Std_gt15-18t_Euro-VI_A-C",
    fuel=(891.8, 209.2, 849.3, 0.0, 522.9, 0.0),
    co2=(2775.0, 651.0, 2643.0, 0.0, 1627.0, 0.0),
)


def emission_class(vehicle: VehicleType) -> EmissionClass | None:
    if vehicle.length < SHORTEST_CAR:
        return None
    return CAR if vehicle.length < SHORTEST_HEAVY else HEAVY


def emission_rates(kind: EmissionClass, speed: Array, acceleration: Array) -> Array:
    """Return rows of fuel and CO2, in g/s."""
    v, a = speed, acceleration
    terms = np.column_stack([np.ones_like(v), v, a, v**3, a * v, a * v**2])
    rates = np.maximum(terms @ np.transpose([kind.fuel, kind.co2]), 0.0) / 1000
    base, per_speed = COASTING
    fade = np.minimum(v / COASTING_FADES_BELOW, 1.0)
    coasting = fade * (base + per_speed * np.maximum(v, COASTING_FADES_BELOW))
    rates[(v > IDLING_UP_TO) & (a < -coasting)] = 0.0
    return rates
