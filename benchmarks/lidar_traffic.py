"""Seeded runs with lidars at 4,800 an hour, and no fault. Exits 1 if any car stops in the zone."""

import sys

from _campaign import Outcome, campaign
from faults import COLUMNS, outcome
from support.faults import dense


def one(seed: int) -> Outcome:
    group, counts, gap, faults = outcome(dense(seed))
    return group, counts, gap, faults + ["a car stopped in the zone"] * counts["stops"]


if __name__ == "__main__":
    sys.exit(campaign(one, __doc__, COLUMNS, runs=20))
