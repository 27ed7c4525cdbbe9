"""Errors that are the user's to fix."""

import importlib
from types import ModuleType

BAD_INPUT = 2  # the exit status for one


class InputError(ValueError):
    """Bad input or a missing package. The message names the cause and the remedy."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package {module}, which did not load ({error}); "
            f'in the project\'s folder, run: pip install ".[{extra}]"'
        ) from None
