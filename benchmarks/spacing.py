"""Delay and saturation under both spacings, in closed loop with noise, on the same arrivals."""

from __future__ import annotations

import argparse

from _campaign import add_workers, plus_minus, where

import bilevel_cav as cav

SPACINGS = ("fail_safe", "tight")
SATURATED = {"traffic.rate": 8000, "traffic.duration": 120}
POOR_RADIO = {"network.loss": 0.1, "network.delay": 0.05}
# Each row's title, its changes to `street_2400`, and the figure with its format.
ROWS = {
    "2400": ("Mean delay at 2,400 an hour, s", {}, "mean_delay", ".2f"),
    "3600": ("Mean delay at 3,600 an hour, s", {"traffic.rate": 3600}, "mean_delay", ".2f"),
    "saturation": ("Throughput at 8,000 an hour", SATURATED, "throughput", ",.0f"),
    "radio": ("The same, with a poor radio", SATURATED | POOR_RADIO, "throughput", ",.0f"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--spacings", nargs="+", choices=SPACINGS, default=SPACINGS)
    parser.add_argument("--seeds", type=int, default=5)
    add_workers(parser)
    options = parser.parse_args()
    print(f"| | {' | '.join(f'`{spacing}`' for spacing in options.spacings)} | |")
    all_sound = True
    for name in options.rows:
        title, changes, figure, form = ROWS[name]
        vary = {"spacing": options.spacings}
        sweep = cav.sweep(
            "street_2400", vary, options.seeds, changes=changes, **where(options, name)
        )
        cells = [plus_minus(row, figure, form) for row in sweep.summary]
        print(f"| {title} | {' | '.join(cells)} | {sweep.verdict} |", flush=True)
        all_sound &= sweep.ok
    return int(not all_sound)


if __name__ == "__main__":
    raise SystemExit(main())
