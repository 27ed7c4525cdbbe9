"""docs/scenarios.md says what the model does."""

import re
import runpy
from pathlib import Path

import pytest
import yaml

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.model.section import section_in

TABLES = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "scenario_tables.py"))
TEXT = TABLES["PAGE"].read_text(encoding="utf-8")


def test_the_tables_are_current():
    assert TABLES["page"]() == TEXT, f"docs/scenarios.md is stale; run: {TABLES['COMMAND']}"


def undescribed(section):
    for key, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            yield from undescribed(inner)
        elif not field.description:
            yield f"{section.__name__}.{key}"


def test_every_parameter_is_described():
    assert not list(undescribed(Scenario))


EXAMPLES = TEXT + TABLES["PAGE"].with_name("traffic.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", EXAMPLES, re.S), ids=len)
def test_each_example_loads(example):
    assert make_scenario(yaml.safe_load(example)).trips
