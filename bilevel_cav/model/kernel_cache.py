"""A disk cache for compiled kernels that cannot go stale.

numba compiles into a kernel every constant that it reads and every kernel that it calls, but
watches only the kernel's own file. Here the cache's files are named by a digest of all of those.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):
    """The digest is taken on first use, since a kernel may name what its module defines later."""

    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        self._stem = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"
        self._function = function
        self._digest = ""

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not self._digest:
            self._digest = digest(self._function)
            name = f"{self._stem}-{self._digest}"
            self._cache_file = IndexDataCacheFile(self.cache_path, name, self._digest)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled)
        for path in Path(self.cache_path).glob(f"{self._stem}-*.nb[ic]"):
            if self._digest not in path.name:
                with suppress(OSError):
                    path.unlink()


def digest(function: FunctionType) -> str:
    """Return a digest of all that decides what a kernel compiles to. Comments do not count."""
    parts = [np.__version__, *_describe(function, set())]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """Yield text that changes whenever a value does, and that is the same in every process."""
    if hasattr(value, "py_func"):  # another kernel
        yield repr(sorted(value.targetoptions.items()))
        value = value.py_func
    if isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            yield from _describe_function(value, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        yield f"{getattr(value, '_fields', '')} {len(value)}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, ModuleType) or callable(value):  # a library's, or a named tuple's class
        yield f"{getattr(value, '__name__', type(value))} {getattr(value, '_fields', '')}"
    else:
        yield repr(value)


def _describe_function(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe((function.__defaults__, cells), seen)
    for code in _code_objects(function.__code__):
        yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames[: code.co_argcount]}"
        for constant in code.co_consts:
            if not isinstance(constant, CodeType) and not (
                constant and constant is function.__doc__
            ):
                yield from _describe(constant, seen)
        for value in _named_values(code, function):
            yield from _describe(value, seen)
    # The fields of a named tuple that it takes are compiled in by their places.
    for value in function.__globals__.values():
        if isinstance(value, type) and issubclass(value, tuple):
            yield from _describe(value, seen)


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _named_values(code: CodeType, function: FunctionType) -> Iterator[Any]:
    """Yield each global that the code names, and what it names in modules of its own package."""
    package = function.__module__.partition(".")[0]
    namespaces = [function.__globals__]
    for namespace in namespaces:
        for value in (namespace[name] for name in code.co_names if name in namespace):
            yield value
            is_own = isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package
            if is_own and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))
