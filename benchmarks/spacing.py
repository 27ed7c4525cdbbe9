"""What `fail_safe` spacing costs beside `tight`, on the same arrivals."""

from __future__ import annotations

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from _referee import judge, verdict

import bilevel_cav as cav


def passing_time(summary: cav.Summary) -> str:
    return f"{summary.passing_time:.1f}"


def mean_delay(summary: cav.Summary) -> str:
    return f"{summary.mean_delay:.2f}"


def throughput(summary: cav.Summary) -> str:
    return f"{3600 * summary.completed / summary.passing_time:,.0f}"


# Each row's scenario, its changes, and the figure that is shown.
CASES = {
    "Four lab robots, passing time, s": ("lab_diagonal", {"policy": "search"}, passing_time),
    "Street at 1,200 an hour, mean delay, s": (
        "street_2400",
        {"traffic": {"rate": 1200}},
        mean_delay,
    ),
    "Street at 2,400 an hour, mean delay, s": ("street_2400", {}, mean_delay),
    "Street with 100 waiting, vehicles an hour": (
        "street_2400",
        {"traffic": {"rate": 0, "duration": 0, "count": 100}},
        throughput,
    ),
}


def one(case: str, spacing: str) -> str:
    name, changes, figure_of = CASES[case]
    with tempfile.TemporaryDirectory() as out:
        summary = cav.simulate(cav.load_scenario(name, {**changes, "spacing": spacing}), out=out)
        judged = verdict(judge(Path(out)))
    figure = figure_of(summary)
    return figure if judged == "passed" and not summary.findings else f"{figure} ({judged})"


def main() -> None:
    print("| | `tight` | `fail_safe` |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        rows = {c: [pool.submit(one, c, s) for s in ("tight", "fail_safe")] for c in CASES}
        for case, cells in rows.items():
            print(f"| {case} | {' | '.join(cell.result() for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
