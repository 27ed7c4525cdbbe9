"""The trials of one launch, and the index that compares them.

The first trial is the run folder itself, and each later one is a run folder within it.
Run as a program, this writes one trial's folder from its bag, and then the index.
"""

from __future__ import annotations

import json
import os
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

from bilevel_cav.analysis.analyze import analyze
from bilevel_cav.analysis.metrics.summary import Summary, counted
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.analysis.report import page
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import TRIAL_INDEX, TRIAL_LIST, trial_folder

VERSION = 1  # of `TRIAL_LIST`
FIGURES = {
    "passing_time": "Passing time, s",
    "mean_delay": "Mean delay, s",
    "max_delay": "Longest delay, s",
    "least_gap": "Least gap, m",
    "tunnel_violations": "Violations",
    "strandings": "Strandings",
}
NICENESS = 10  # the coordinator shares this machine


def recorded_trials(out: Path) -> list[Path]:
    folders: list[Path] = []
    while ((folder := trial_folder(out, len(folders) + 1)) / "bag").is_dir():
        folders.append(folder)
    return folders


def summary_of(folder: Path) -> Summary | None:
    """Return a trial's figures, if its run folder has been written to the end."""
    if not (folder / "report.html").exists():
        return None
    try:
        figures = json.loads((folder / "summary.json").read_text("utf-8"))
        return Summary(**{k: v for k, v in figures.items() if k not in ("version", "ok")})
    except (OSError, ValueError, TypeError):
        return None


def write_index(out: Path) -> None:
    """List each trial that has a report, for programs and as a page."""
    trials = [
        _entry(out, number, folder, summary)
        for number, folder in enumerate(recorded_trials(out), start=1)
        if (summary := summary_of(folder))
    ]
    draft = out / f"{TRIAL_LIST}.{os.getpid()}"
    draft.write_text(json.dumps({"version": VERSION, "trials": trials}, indent=2), "utf-8")
    draft.replace(out / TRIAL_LIST)

    failed = sum(not trial["ok"] for trial in trials)
    verdict = f"{counted(len(trials), 'trial')}, "
    verdict += f"of which {failed} went wrong." if failed else "with all through and no collision."
    header = ("Trial", "Started", *FIGURES.values(), "Outcome")
    page.write_page(
        out / TRIAL_INDEX,
        verdict,
        page.opening(out.name, verdict, "bad" if failed else "good"),
        page.tag("section", page.table(header, map(_row, trials)), kind="spaced"),
    )


def _entry(out: Path, number: int, folder: Path, summary: Summary) -> dict[str, Any]:
    try:
        started = datetime.fromtimestamp(Recording(folder / "bag").origin).isoformat(" ", "seconds")
    except InputError:
        started = ""
    return {
        "trial": number,
        "started": started,
        "report": (folder / "report.html").relative_to(out).as_posix(),
        "ok": summary.ok,
        "verdict": summary.verdict,
        **{key: getattr(summary, key) for key in FIGURES},
    }


def _row(trial: dict[str, Any]) -> list[object]:
    figures = (trial[key] for key in FIGURES)
    texts = [f"{each:.2f}" if isinstance(each, float) else each for each in figures]
    outcome = page.tag("b", trial["verdict"], kind="good" if trial["ok"] else "bad")
    link = page.link(trial["report"], f"Trial {trial['trial']}")
    return [link, trial["started"], *("" if text is None else text for text in texts), outcome]


def main(out: Path, number: int) -> None:
    os.nice(NICENESS)
    folder = trial_folder(out, number)
    summary = analyze(folder / "bag", folder)
    write_index(out)
    print(f"trial {number}: {summary.verdict} Open {folder / 'report.html'}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
