"""The run folder, written from the same messages whether they come from a simulation or a bag."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.report.page import Html
from bilevel_cav.analysis.report.run_report import write_report
from bilevel_cav.analysis.tables import cell, open_table, write_table
from bilevel_cav.model.folder import ANIMATION
from bilevel_cav.model.jit import Array, Indices
from bilevel_cav.model.messages import StampedMessage
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import dump_scenario

TRAJECTORY_HEADER = ("t", "id", "x", "y", "yaw", "speed")
VEHICLE_HEADER = ("id", "type", "road", "maneuver", "depart", "entry", "exit", "delay")


class RunFolder:
    """Use it in a `with` block: `add` each message, and then `finish`. The folder must exist."""

    def __init__(
        self,
        scenario: Scenario,
        out: Path,
        backend: str = "simulate",
        *,
        estimated: bool = False,
        animated: bool = False,
    ) -> None:
        self.out = out
        self._animated = animated
        self.measurement = Measurement(scenario, backend, estimated, self._write_samples)
        self._names = [cell(trip.id) for trip in scenario.trips]
        (out / "scenario.yaml").write_text(dump_scenario(scenario), encoding="utf-8")
        self._trajectories = open_table(out / "trajectories.csv", TRAJECTORY_HEADER, self._names)

    def add(self, topic: str, time: float, message: Any) -> None:
        self.measurement.add(topic, time, message)

    def finish(self, notes: Sequence[str] = (), preface: Html | None = None) -> Summary:
        run = self.measurement
        run.close()
        self._trajectories.close()
        summary = summarize(run, notes)
        rows = summary.per_vehicle
        header = list(rows[0]) if rows else VEHICLE_HEADER
        write_table(self.out / "vehicles.csv", header, (list(row.values()) for row in rows))
        (self.out / "summary.json").write_text(summary.to_json(), encoding="utf-8")
        write_report(run, summary, self.out / "report.html", preface)
        if self._animated:  # matplotlib is slow to import
            from bilevel_cav.analysis.report.animation import write_animation

            write_animation(run, self.out / ANIMATION)
        return summary

    def __enter__(self) -> RunFolder:
        return self

    def __exit__(self, *_: object) -> None:
        self._trajectories.close()

    def _write_samples(self, owners: Indices, samples: Array) -> None:
        self._trajectories.writelines(
            f"{t},{self._names[owner]},{x:.4f},{y:.4f},{yaw:.4f},{speed:.4f}\n"
            for owner, (t, x, y, yaw, speed) in zip(owners.tolist(), samples.tolist(), strict=True)
        )


def write_run(
    scenario: Scenario,
    messages: Iterable[StampedMessage],
    out: Path,
    backend: str = "simulate",
    notes: Sequence[str] = (),
) -> Summary:
    with RunFolder(scenario, out, backend) as folder:
        for topic, time, message in messages:
            folder.add(topic, time, message)
        return folder.finish(notes)
