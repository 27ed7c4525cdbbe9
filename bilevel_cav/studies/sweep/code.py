"""The code behind a job: its fingerprint, and its way to a worker that has no copy of it."""

from __future__ import annotations

import hashlib
import io
import pickle
import sys
import sysconfig
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import cloudpickle

from bilevel_cav.model.errors import InputError

PACKAGE = Path(__file__).resolve().parents[2]
NOT_SOURCE = ("share", "msg", "srv")  # folders that differ with the way of installing


@cache
def package_digest() -> str:
    """Return what tells this package's source from any other version of it."""
    digest = hashlib.sha256()
    for path in sorted([*PACKAGE.glob("*/**/*.py"), PACKAGE / "model" / "presets.yaml"]):
        if path.relative_to(PACKAGE).parts[0] not in NOT_SOURCE:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def fingerprint(code: Any) -> str:
    """Return text that changes when a user edits a class or function, or what it uses of theirs."""
    text = io.BytesIO()
    try:
        _Fingerprinter(text).dump([code, _source_of(code)])
    except Exception as error:
        raise _unsendable(error) from None
    return hashlib.sha256(text.getvalue()).hexdigest()[:16]


def packed(job: Any, with_source: bool) -> bytes:
    """Pickle a job. `with_source` puts in the code that it uses from modules not installed."""
    with ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()) if with_source else ():
            if name not in registered and _is_own(name) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(job))
        except Exception as error:
            raise _unsendable(error) from None


class _Fingerprinter(pickle.Pickler):
    """Writes an object with its code, and without what differs from one process to the next."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._seen: set[Any] = set()

    def persistent_id(self, value: Any) -> Any:
        # Pickle notes which equal values are one object, and that is such a difference.
        if type(value) in (str, bytes):
            return sys.intern(repr(value))
        if type(value) is tuple:
            return list(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            is_read = value.__name__ != "__main__" and _is_own(value.__name__)
            return [Path(str(value.__file__)).read_bytes() if is_read else value.__name__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, MemberDescriptorType):
            return [value.__name__]
        if not isinstance(value, FunctionType) and "__wrapped__" in getattr(value, "__dict__", ()):
            return [vars(value)["__wrapped__"]]  # cached, or compiled by numba
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if not isinstance(value, FunctionType | type):
            return None
        if value in self._seen or not _is_own(value.__module__):
            return [value.__qualname__]
        self._seen.add(value)
        parts = _class_parts(value) if isinstance(value, type) else _function_parts(value)
        return [part if _can_be_written(part) else type(part) for part in parts]


def _source_of(code: Any) -> bytes:
    """Return the file that defines it, installed or not. A script's also holds other work."""
    name = getattr(code, "__module__", "__main__")
    file = None if name == "__main__" else getattr(sys.modules.get(name), "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def _can_be_written(value: Any) -> bool:
    """A lock or an open file cannot. A worker that imports its module makes its own."""
    if isinstance(value, FunctionType | type | ModuleType):
        return True
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True


def _class_parts(kind: type) -> list[Any]:
    members = [
        member
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
    ]
    return [*kind.__bases__, *members]


def _function_parts(function: FunctionType) -> list[Any]:
    known = function.__globals__
    named = [known[name] for name in _names(function.__code__) if name in known]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *closure, *named]


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_own(module_name: str) -> bool:
    """Say whether a module is the user's, and neither installed nor this package's."""
    module = sys.modules.get(module_name)
    if not isinstance(module, ModuleType):
        return False
    file = vars(module).get("__file__")
    return module_name == "__main__" or (isinstance(file, str) and _is_own_file(file))


@cache
def _is_own_file(file: str) -> bool:
    path = Path(file).resolve()
    standard = Path(sysconfig.get_path("stdlib")).resolve()
    is_library = path.is_relative_to(PACKAGE) or path.is_relative_to(standard)
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    return path.suffix == ".py" and not (is_library or is_installed)


def _unsendable(error: Exception) -> InputError:
    return InputError(
        f"the policy or planner cannot be sent to a worker ({error}); "
        "give a class that makes what it needs when it is called"
    )
