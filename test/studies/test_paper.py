"""`bilevel-cav reproduce`: its files, and that each verdict follows from a measurement."""

import re

import numpy as np
import pytest
from PIL import Image
from support.runs import rows_of

from bilevel_cav.cli.main import main
from bilevel_cav.studies.paper import traffic
from bilevel_cav.studies.paper.experiments import EXPERIMENTS, products


@pytest.mark.parametrize("name", sorted(set(EXPERIMENTS) - {"paths", "st", "lab1"}))
def test_an_experiment_writes_what_it_announces(tmp_path, monkeypatch, name):
    for key, few in (("COUNTS", (4, 8)), ("SEEDS", (0,)), ("REDUNDANCIES", (0.0, 2.0))):
        monkeypatch.setattr(traffic, key, few)
    exhibits = EXPERIMENTS[name].run(tmp_path)
    assert tuple(exhibit.name for exhibit in exhibits) == EXPERIMENTS[name].figures
    assert {path.name for path in tmp_path.iterdir()} <= set(products())
    assert any(exhibit.claims for exhibit in exhibits)
    for exhibit in exhibits:
        assert len(rows_of(tmp_path / f"{exhibit.name}.csv")) >= 2
        with Image.open(tmp_path / f"{exhibit.name}.png") as picture:
            colourful = np.ptp(np.array(picture.convert("RGB")), axis=2) > 60
        assert colourful.sum() > 500
        assert all(ok for _, ok in exhibit.runs)


def test_the_command_runs_experiments_side_by_side_into_one_report(tmp_path, capsys):
    arguments = ["reproduce", "--only", "st", "--only", "paths", "--out", str(tmp_path)]
    assert main(arguments) == 0
    claims, text = rows_of(tmp_path / "claims.csv"), (tmp_path / "report.html").read_text("utf-8")
    held = sum(claim["holds"] == "yes" for claim in claims)
    verdict = f"{held} of {len(claims)} claims of the paper hold here."
    assert verdict in capsys.readouterr().out and f"<h1>{verdict}</h1>" in text
    assert text.count("Does not hold") == len(claims) - held
    assert re.findall(r'src="(.{15})', text) == ["data:image/png;"] * 2
    # One at a time, each car waits for the one before to cover 15.7 m and its own length.
    entries = {}
    for row in rows_of(tmp_path / "st_diagrams.csv"):
        if row["policy"] == "cs" and float(row["distance"]) >= 0:
            entries.setdefault(row["id"], float(row["t"]))
    assert np.diff(sorted(entries.values())).min() > (15.7 + 4) / 8
    assert main(arguments) == 2


def means(cs, strs, paper):
    times = {"cs": cs, "strs": strs, "paper": paper}
    return {(flow, p, 100): both[flow - 1] for p, both in times.items() for flow in (1, 2)}


def test_verdicts_follow_the_measurements():
    def verdicts(claims):
        return [claim.holds for claim in claims]

    as_printed, otherwise = (
        means((250, 252), (90, 80), (85, 70)),
        means((80, 60), (90, 90), (85, 95)),
    )
    assert verdicts(traffic.passing_claims(as_printed)) == [True] * 4
    assert verdicts(traffic.passing_claims(otherwise)) == [False] * 4
    assert verdicts(traffic.compute_claims(means((9, 9), (99, 99), (1, 1)))) == [True] * 3
    assert verdicts(traffic.compute_claims(means((9, 9), (99, 9), (1, 11)))) == [False] * 3
