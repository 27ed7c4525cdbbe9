"""What a sweep runs: every combination of the varied values, on each seed."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.plugins import KINDS, Factory
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import Source, changed, merged, read_scenario, scenario_tree
from bilevel_cav.model.spelling import plain_key, respelt
from bilevel_cav.model.validation_errors import suggestion
from bilevel_cav.sim.sumo.controls import controls_of
from bilevel_cav.sim.sumo.stack import STACK, require_sumo
from bilevel_cav.studies.sweep.case import Command, run_case
from bilevel_cav.studies.sweep.code import fingerprint, package_digest
from bilevel_cav.studies.sweep.pools import Job

MAX_COMBINATIONS = 10_000
MAX_RUNS = 1_000_000
CONTROL = "control"  # with the command `sumo`, it is varied as a scenario's keys are
COMPARED_FIRST = (CONTROL, "policy", "planner", "spacing")
NOT_IN_A_PLAN = ("planner", "planning", "network", "noise", "faults", "obstacles", "devices")
SEEDS_ADVICE = "every combination runs on each seed; give --seeds, and --seed for the first"
Label = str | int | float  # a value, as the tables show it


@dataclass(frozen=True)
class Combination:
    labels: tuple[Label, ...]  # one for each varied key
    numbers: tuple[float | None, ...]  # the same in SI units, where it is a number
    tree: dict[str, Any]  # the whole scenario
    own_code: dict[str, Factory]
    control: str
    digest: str  # of all that decides its results


class Grid:
    """Checks every combination before anything runs.

    `vary` gives each key a list of values, or a mapping from the labels of its values to them.
    """

    def __init__(
        self,
        source: Scenario | Source,
        vary: Mapping[str, Any],
        seeds: int | Iterable[int],
        changes: Mapping[str, Any],
        command: Command,
    ) -> None:
        if command not in get_args(Command):
            raise InputError(
                f"{command!r} cannot be swept; {suggestion(command, get_args(Command))}"
            )
        self.command = command
        self.seeds = _seeds(seeds)
        self._source = source
        self.left_out: list[str] = []  # sentences on the first combination that leaves traffic out
        if not isinstance(changes, Mapping):
            raise InputError('the changes are not a mapping, such as {"traffic.rate": 100}')
        self._changes = respelt(changes, Scenario)
        if "seed" in self._changes:
            raise InputError(SEEDS_ADVICE)
        values = _values_by_key(vary, command)
        if command == "sumo":
            self._add_controls(values)
        self.keys = list(values)
        count = math.prod(map(len, values.values()))
        if count > MAX_COMBINATIONS or count * len(self.seeds) > MAX_RUNS:
            raise InputError(
                f"{count:,} combinations on {len(self.seeds):,} seeds exceed the limits of "
                f"{MAX_COMBINATIONS:,} combinations and {MAX_RUNS:,} runs; split the sweep"
            )
        chosen = itertools.product(*(each.items() for each in values.values()))
        self.combinations = [self._combination(each) for each in chosen]

    @property
    def size(self) -> int:
        return len(self.combinations) * len(self.seeds)

    @property
    def compared(self) -> int | None:
        """The place of the key whose values are set against each other, if any has several."""
        several = [n for n in range(len(self.keys)) if len(self.labels(n)) > 1]
        preferred = [n for key in COMPARED_FIRST for n in several if self.keys[n] == key]
        words = [n for n in several if not self.is_numeric(n)]
        fewest_first = sorted(several, key=lambda n: len(self.labels(n)))
        return next(iter(preferred + words + fewest_first), None)

    def labels(self, place: int) -> list[Label]:
        return list(dict.fromkeys(each.labels[place] for each in self.combinations))

    def is_numeric(self, place: int) -> bool:
        return all(each.numbers[place] is not None for each in self.combinations)

    def title(self, combination: Combination) -> str:
        pairs = zip(self.keys, combination.labels, strict=True)
        return ", ".join(f"{key}={label}" for key, label in pairs)

    def jobs(self) -> Iterator[tuple[str, Job]]:
        """Yield them seed by seed, so that an interrupted sweep has some of every combination."""
        different = {each.digest: each for each in self.combinations}.values()
        for seed, each in itertools.product(self.seeds, different):
            arguments = self.command, each.tree, each.own_code, each.control, seed
            yield run_key(each, seed), partial(run_case, *arguments)

    def _add_controls(self, values: dict[str, dict[Label, Any]]) -> None:
        """Vary all that the junction has, or check those that are given."""
        first = {key: next(iter(each.values())) for key, each in values.items() if key != CONTROL}
        known = [STACK, *controls_of(self._scenario(respelt(first, Scenario)))]
        for name in values.setdefault(CONTROL, {name: name for name in known}).values():
            if name not in known:
                raise InputError(f"{CONTROL}: {name!r} is unknown; {suggestion(name, known)}")

    def _combination(self, chosen: Sequence[tuple[Label, Any]]) -> Combination:
        labels = tuple(label for label, _ in chosen)
        values = {key: value for key, (_, value) in zip(self.keys, chosen, strict=True)}
        control = values.pop(CONTROL) if self.command == "sumo" else STACK
        try:
            scenario = self._scenario(respelt(values, Scenario))
        except InputError as error:
            title = ", ".join(f"{k}={v}" for k, v in zip(self.keys, labels, strict=True))
            raise InputError(f"with {title}: {error}" if title else str(error)) from None
        self.left_out = self.left_out or scenario.left_out
        tree = scenario_tree(scenario)
        code = {key: fingerprint(factory) for key, factory in _users_code(scenario).items()}
        decisive = [self.command, control, tree | {"name": "", "seed": 0}, code, package_digest()]
        digest = hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]
        numbers = tuple(_number_at(tree, key) for key in self.keys)
        return Combination(labels, numbers, tree, scenario.own_code, control, digest)

    def _scenario(self, values: dict[str, Any]) -> Scenario:
        changes = merged(self._changes, values) | {"seed": self.seeds[0]}
        if isinstance(self._source, Scenario):
            scenario = changed(self._source, changes)
        else:
            scenario = read_scenario(self._source, changes)
        if not (
            scenario.trips or scenario.traffic.has_source
        ):  # a thin demand may draw none on one seed
            raise InputError("vehicles: there are none; list some, or give the traffic a rate")
        if self.command == "sumo":
            require_sumo(scenario)
        return scenario


def run_key(combination: Combination, seed: int) -> str:
    return f"{combination.digest}:{seed}"


def _users_code(scenario: Scenario) -> dict[str, Factory]:
    """Return the policy and the planner that are not built in, whether given or installed."""
    installed = {
        kind.key: kind.installed(name)
        for kind in KINDS
        if kind.key not in scenario.own_code
        and (name := getattr(scenario, kind.key)) not in kind.built_in
    }
    return installed | scenario.own_code


def _seeds(seeds: int | Iterable[int]) -> Sequence[int]:
    if isinstance(seeds, Integral):
        if not 1 <= int(seeds) <= MAX_RUNS:
            raise InputError(f"seeds is {seeds}; make it 1 to {MAX_RUNS:,}")
        return range(int(seeds))
    listed = list(itertools.islice(seeds, MAX_RUNS + 1)) if isinstance(seeds, Iterable) else []
    if not listed or not all(isinstance(n, Integral) and 0 <= int(n) < 2**63 for n in listed):
        raise InputError("seeds: give how many, or a list of whole numbers from 0 up")
    if len(set(listed)) < len(listed):
        raise InputError("seeds: one is given twice, and would narrow the intervals; drop it")
    return [int(n) for n in listed]


def _values_by_key(vary: Mapping[str, Any], command: Command) -> dict[str, dict[Label, Any]]:
    if not isinstance(vary, Mapping):
        raise InputError('vary is not a mapping, such as {"traffic.rate": [1200, 2400]}')
    values: dict[str, dict[Label, Any]] = {}
    for typed, given in vary.items():
        top, dot, rest = str(typed).strip().partition(".")
        key = plain_key(top) + dot + rest
        if key == "seed":
            raise InputError(SEEDS_ADVICE)
        if command == "schedule" and plain_key(top) in NOT_IN_A_PLAN:
            raise InputError(f"{key} plays no part in a schedule; sweep it with `simulate`")
        if key in values:
            raise InputError(f"{key} is varied twice; give all its values at once")
        values[key] = _labelled(key, given)
    return values


def _labelled(key: str, given: Any) -> dict[Label, Any]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        many = isinstance(given, Iterable) and not isinstance(given, str)
        listed = itertools.islice(given, MAX_COMBINATIONS + 1) if many else [given]
        plain = [each.item() if isinstance(each, np.generic) else each for each in listed]
        pairs = [(_label(key, value), value) for value in plain]
    labelled = dict(pairs)
    if not pairs:
        raise InputError(f"{key} has no values; list some")
    if len(labelled) < len(pairs):
        labels = [label for label, _ in pairs]
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(
            f"{key} has the value {twice} twice; drop one. In Python, you can label each, "
            'as in {"mine": MyPolicy}'
        )
    return labelled


def _label(key: str, value: Any) -> Label:
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    for kind in KINDS:
        if kind.key == key:
            return kind.adopt(value)[0]
    return json.dumps(value, default=str, ensure_ascii=False)


def _number_at(tree: dict[str, Any], key: str) -> float | None:
    def inside(branch: Any, part: str) -> Any:
        return branch.get(part, branch.get(plain_key(part))) if isinstance(branch, dict) else None

    value = reduce(inside, key.split("."), tree)
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else None
