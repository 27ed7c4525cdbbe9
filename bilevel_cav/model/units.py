"""Numbers as people type them: `2.5 s`, `50 km/h`, `90 deg`, `10%`."""

from __future__ import annotations

import math
import re

from pydantic.fields import FieldInfo

DEGREE = math.pi / 180
SHARE = "share"  # stands for the unit of a probability or a proportion
# For each unit of a key, the others in which its value may be typed, and what one of each is worth.
UNITS: dict[str, dict[str, float]] = {
    "m": {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048},
    "s": {"s": 1, "sec": 1, "ms": 0.001, "min": 60, "h": 3600},
    "m/s": {"m/s": 1, "cm/s": 0.01, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704},
    "m/s²": {"m/s²": 1, "m/s^2": 1, "m/s2": 1},
    "rad": {"rad": 1, "deg": DEGREE, "°": DEGREE, "degrees": DEGREE},
    "1/h": {"veh/h": 1, "/h": 1, "vph": 1, "/min": 60, "/s": 3600},
    "1/s": {"/s": 1, "Hz": 1},
    "Hz": {"Hz": 1},
    SHARE: {"%": 0.01},
}
_STATED_UNIT = re.compile(rf"(?:^|, )({'|'.join(UNITS)})(?:$|[;,])")
_STATED_SHARE = re.compile(r"(?i)\b(share|probability)\b")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S+)\s*")


def unit_of(field: FieldInfo) -> str | None:
    """Return the unit that a field's description states, as in "Of the body, m"."""
    description = field.description or ""
    if stated := _STATED_UNIT.search(description):
        return stated[1]
    return SHARE if _STATED_SHARE.search(description) else None


def converted(text: str, unit: str | None) -> float | None:
    """Return a quantity in this unit, or None if it is none of that kind."""
    if unit is None or not (quantity := _QUANTITY.fullmatch(text)):
        return None
    number, typed = quantity.groups()
    factors = {name.lower(): factor for name, factor in UNITS[unit].items()}
    factor = factors.get(typed.lower())
    # Rounded, so that 35 cm is the same number as 0.35.
    return None if factor is None else float(f"{float(number) * factor:.15g}")


def degrees_remedy(angle: float) -> str:
    return f"angles are in radians, so for degrees write `{angle:g} deg`"
