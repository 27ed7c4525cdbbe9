"""Finds Gazebo, and a Python that has its bindings."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.gazebo import relay

# Conda environments in which to look as well, separated by colons. None need be activated.
PREFIXES_VARIABLE = "BILEVEL_CAV_GAZEBO_PATH"
FORTRESS, HARMONIC, IONIC = 6, 8, 9
FIRST_NAMED_GZ = 7  # Garden
VERSIONS = (HARMONIC, IONIC)  # that our bridge serves, the preferred first
SYSTEM_PYTHON = "/usr/bin/python3"  # for which packaged Gazebo has its bindings
DART_HINT = "or run `bilevel-cav up --backend dart`, which needs no Gazebo"
DEMO_HINT = "Run `scripts/demo --backend gazebo`, which installs it from conda-forge"


def find_server() -> list[str]:
    """Return the command that starts a Gazebo which our bridge serves."""
    for version in VERSIONS:
        if command := installed(version):
            return command
    raise InputError(
        f"cannot find Gazebo Harmonic or Ionic. {DEMO_HINT}; or install gz-harmonic; {DART_HINT}"
    )


def installed(version: int) -> list[str] | None:
    """Return the command that starts this major version of Gazebo, if it is there."""
    program, verb = tool(version)
    launchers = [[program]] if shutil.which(program) else []
    for prefix in _prefixes():
        if (prefix / "bin" / program).exists():
            launchers.append([*_activation(prefix), str(prefix / "bin" / program)])
    for launcher in launchers:
        # Gazebo Classic has a `gz` too, and sdformat an `ign`, so the tool itself is asked.
        answer = subprocess.run([*launcher, verb, "--versions"], capture_output=True, text=True)
        if any(line.startswith(f"{version}.") for line in answer.stdout.splitlines()):
            return [*launcher, verb, "--force-version", str(version)]
    return None


def version_of(command: list[str]) -> int:
    """Return the major version that a command of `installed` starts. Any other is Harmonic's."""
    return int(command[-1]) if command[-1].isdigit() else HARMONIC


def tool(version: int) -> tuple[str, str]:
    return ("gz", "sim") if version >= FIRST_NAMED_GZ else ("ign", "gazebo")


def find_python() -> str:
    """Return an interpreter that can run the relay."""
    for python in dict.fromkeys(_pythons()):
        check = [python, relay.__file__, "--check"]
        if shutil.which(python) and not subprocess.run(check, capture_output=True).returncode:
            return python
    raise InputError(
        f"no Python here can import gz.transport13 or gz.transport14. {DEMO_HINT}; or install "
        f"python3-gz-transport13 and python3-gz-msgs10; {DART_HINT}"
    )


def _pythons() -> Iterator[str]:
    yield sys.executable
    if program := shutil.which("gz"):
        yield str(Path(program).with_name("python3"))
    yield SYSTEM_PYTHON
    for prefix in _prefixes():
        yield str(prefix / "bin" / "python3")


def _prefixes() -> list[Path]:
    entries = os.environ.get(PREFIXES_VARIABLE, "").split(os.pathsep)
    return [Path(entry).absolute() for entry in entries if entry]


def _activation(prefix: Path) -> list[str]:
    """Return the prefix that gives a command what activating this conda environment would."""
    return [
        "env",
        f"PATH={prefix / 'bin'}{os.pathsep}{os.environ.get('PATH', os.defpath)}",
        f"OGRE_RESOURCE_PATH={prefix / 'lib/OGRE'}",
        f"OGRE2_RESOURCE_PATH={prefix / 'lib/OGRE-Next'}",
    ]


def missing_parts() -> Iterator[str]:
    """Name what `scripts/setup gazebo` has to install."""
    for part, find in (("server", find_server), ("bindings", find_python)):
        try:
            find()
        except InputError:
            yield part
