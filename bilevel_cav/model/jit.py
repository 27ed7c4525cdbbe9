"""Compilation of numeric kernels, and the types of their arrays."""

from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from bilevel_cav.model.kernel_cache import KernelCache

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba on first use, cached on disk wherever a folder can be written."""
    compiled: Any = numba.njit(error_model="numpy")(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # a read-only install with no home folder
            compiled._cache = KernelCache(cast(FunctionType, function))
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Let kernels call a small function, which stays plain Python for every other caller."""
    return register_jitable(error_model="numpy")(function)


@kernel
def finite(rows: Array) -> bool:
    """Say whether every number is finite, ten times faster than numpy does for a few rows."""
    return bool(np.isfinite(rows.sum()))
