"""Seeded runs with lidars, blackouts and restarts. Exits 1 if any has a contact or a straggler."""

import sys

from _campaign import Outcome, campaign
from faults import COLUMNS, outcome
from support.faults import outage


def one(seed: int) -> Outcome:
    return outcome(outage(seed))


if __name__ == "__main__":
    sys.exit(campaign(one, __doc__, COLUMNS, runs=400))
