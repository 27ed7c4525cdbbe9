"""Policies and planners that users write: how they are named, found and blamed.

A name is built in, or an installed entry point, or a *reference* such as `module:Class`. Loading a
reference runs whatever code it names, so only a caller may give one, and never a file or a bag.
"""

from __future__ import annotations

import importlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal, get_args

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.validation_errors import suggestion

PolicyName = Literal["search", "paper", "fcfs", "cs", "strs", "optimal"]
PlannerName = Literal["bspline", "dpqp"]
MAX_NAME_LENGTH = 500
Factory = Callable[[], Any]


class PluginError(InputError):
    """A user's policy or planner has raised the exception that is this one's cause."""


@dataclass(frozen=True)
class Kind:
    key: str  # in a scenario
    group: str  # of its entry points
    method: str
    built_in: tuple[str, ...]

    def names(self) -> list[str]:
        installed = sorted({point.name for point in entry_points(group=self.group)})
        return [*self.built_in, *(name for name in installed if name not in self.built_in)]

    def check(self, name: str) -> None:
        """Refuse a name that a file may not give. It imports nothing."""
        if name in self.built_in:
            return
        if is_reference(name):
            raise InputError(
                f"{name!r} would run code, and a file or a bag may name only a built-in or an "
                f"installed {self.key}. If you trust it, give it yourself, with --{self.key}"
            )
        if name not in (names := self.names()):
            raise InputError(
                f"{name!r} is unknown; {suggestion(name, names)} "
                f"(or install it, or give your own as --{self.key} module:Class)"
            )

    def adopt(self, given: Any) -> tuple[str, Factory | None]:
        """Return the name of what a caller gave, and its factory unless a file could name it too.

        It may be a name, a reference, a class, a function that makes one, or an instance.
        """
        if isinstance(given, str):
            name = given.strip()
            return name, self._import(name) if is_reference(name) else None
        if hasattr(given, self.method) and not inspect.isclass(given):
            return name_of(type(given)), _Always(given)
        if not callable(given):
            raise InputError(
                f"{given!r:.60} is no {self.key}; give a name, a class with the method "
                f"`{self.method}`, or an instance of one"
            )
        named = given.func if isinstance(given, partial) else given
        if inspect.isclass(named):
            return name_of(named), given
        factory = _AfterFirst(given)
        return name_of(type(factory.first)), factory

    def installed(self, name: str) -> Factory:
        self.check(name)
        with self.blamed(name):
            factory: Factory = entry_points(group=self.group)[name].load()
        return factory

    def make(self, name: str, factory: Factory | None) -> Any:
        """Return a new instance of one that is not built in."""
        factory = self.installed(name) if factory is None else factory
        with self.blamed(name):
            is_instance = hasattr(factory, self.method) and not inspect.isclass(factory)
            made = factory if is_instance else factory()
        if not callable(getattr(made, self.method, None)):
            raise InputError(f"the {self.key} {name} has no method `{self.method}`; add it")
        return made

    @contextmanager
    def blamed(self, name: str) -> Iterator[None]:
        """Say of any exception whose it is, and where in that code it was raised."""
        try:
            yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            place = _place_in_own_code(error)
            raise PluginError(
                f"the {self.key} {name} raised {type(error).__name__}: {error}{place}"
            ) from error

    def _import(self, reference: str) -> Factory:
        """Load `module:Class`, looking in the working folder too, or `path/to/file.py:Class`."""
        source, _, attribute = reference.rpartition(":")
        folder = Path.cwd()
        if is_file := source.endswith(".py"):
            path = Path(os.path.expanduser(source)).resolve()
            if not path.is_file():
                raise InputError(f"{reference}: there is no file {source}")
            folder, source = path.parent, path.stem
        if not all(re.fullmatch(r"[\w-]+(\.\w+)*", part) for part in (source, attribute)):
            raise InputError(f"{reference!r}: write module:Class, or file.py:Class")
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # last, so that it hides no library
        importlib.invalidate_caches()
        with self.blamed(reference):
            module = importlib.import_module(source)
        if is_file and Path(module.__file__ or "").resolve() != path:
            raise InputError(f"{reference}: another module is named {source}; rename the file")
        try:
            return reduce(getattr, attribute.split("."), module)  # type: ignore[return-value]
        except AttributeError:
            own = [key for key, value in vars(module).items() if hasattr(value, self.method)]
            remedy = suggestion(attribute, own) if own else f"nothing in it has `{self.method}`"
            raise InputError(f"{reference}: {source} has no {attribute}; {remedy}") from None


POLICY = Kind("policy", "bilevel_cav.policies", "place", get_args(PolicyName))
PLANNER = Kind("planner", "bilevel_cav.planners", "plan", get_args(PlannerName))
KINDS = POLICY, PLANNER


def is_reference(name: str) -> bool:
    return ":" in name


def name_of(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"[-MAX_NAME_LENGTH:]


@dataclass
class _Always:
    instance: Any

    def __call__(self) -> Any:
        return self.instance


class _AfterFirst:
    """Calls a function early, to learn what it makes, and hands that out first."""

    def __init__(self, function: Factory) -> None:
        self.function = function
        self.first = function()

    def __call__(self) -> Any:
        made, self.first = self.first, None
        return self.function() if made is None else made


def _place_in_own_code(error: BaseException) -> str:
    """Return the innermost line of the file into which the stack called."""
    package = str(Path(__file__).parents[1]) + os.sep
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not (frame.filename.startswith(package) or "importlib" in frame.filename)
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
