"""Keeps compiled kernels on disk, outside the install, each under a digest of all that went into it.

numba's own cache looks only at the date of a kernel's file, but the kernels that it calls and the constants that it
reads are compiled in too, from any file. Its index is also not safe against two processes.
"""

import contextlib
import functools
import getpass
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

_MACHINERY = ("jit.py", "bound.py", "kernel_cache.py")  # the compiler's options, and code that is generated directly


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"pfsm-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)  # cached kernels are code: never load another user's
    return folder


def _user_cache_folder() -> Path:
    base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(numba.config.CACHE_DIR or base) / "pfsm"


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this compiler, or None if there is none."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for name in _MACHINERY:
        digest.update(Path(__file__).with_name(name).read_bytes())
    for locate in (_user_cache_folder, _private_temporary_folder):
        try:
            folder = locate() / digest.hexdigest()[:16]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError, KeyError):
            continue
        return folder
    return None


def _globals_read(function: FunctionType) -> Iterator[object]:
    """Both as `name` and as `module.name`."""
    names = function.__code__.co_names
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__ not in ("math", "numpy"):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """The code and the constants that a function reaches, or the layout of a numba type, as plain values."""
    value = getattr(value, "py_func", value)
    parts: list[Any] = []
    if isinstance(value, FunctionType):
        if id(value) in seen:
            return
        seen.add(id(value))
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, *enclosed, *_globals_read(value), *vars(value).values()]
    elif isinstance(value, CodeType):
        parts = [value.co_qualname, value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, numba.types.Type):  # the name of a tuple's type lacks its fields' names
        parts = [value.name, *(getattr(value, name, None) for name in ("content", "instance_class", "types"))]
    elif inspect.isclass(value):
        parts = [value.__module__, value.__qualname__, getattr(value, "_fields", None)]
    elif isinstance(value, tuple | list | dict):
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, np.ndarray):
        parts = [value.dtype, value.shape, value.tobytes()]
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield value
    for part in parts:
        yield from _ingredients(part, seen)


class KernelCache(NullCache):
    """A cache only saves time, so one that is damaged, as by a power cut, or cannot be written stops nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def path(self, signature: object, codegen: Any) -> Path | None:
        ingredients = list(_ingredients((self._function, signature, codegen.magic_tuple()), set()))
        digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()[:24]
        folder = cache_folder()
        return folder and folder / f"{self._function.__name__}-{digest}.nbc"

    def load_overload(self, signature: object, context: Any) -> object:
        context.refresh()
        path = self.path(signature, context.codegen())
        try:
            return path and CompileResult._rebuild(context, *pickle.loads(path.read_bytes()))
        except Exception:  # unpickling damaged bytes can raise anything
            return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        path = self.path(signature, compiled.codegen)
        if path is None or compiled.library.has_dynamic_globals:  # those are addresses in this process
            return
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        with contextlib.suppress(OSError):
            draft.write_bytes(serialize.dumps(compiled._reduce()))
            draft.replace(path)
