"""Numba's compiler as the kernels use it. Importing this is slow, so only the paths that need a kernel do."""

import ast
import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy
import scipy
from numba.core.caching import FunctionCache, NullCache
from numba.extending import register_jitable

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # nothing calls a kernel from C
}


@cache
def _say_once(message: str) -> None:
    logging.getLogger("creditfolio").info(message)


@cache
def _fingerprint(file: Path) -> str:
    """A hash of all that can be compiled into the kernels of a file.

    That is its source and that of every module of ours which it imports, however indirectly, since their helpers and
    constants are frozen into the machine code. NumPy and SciPy count too, as they fit the polynomials.
    """
    sources = {file: file.read_bytes()}
    waiting = [file]
    while waiting:
        for name in _imported(sources[waiting.pop()]):
            package, *parts = name.split(".")
            path = _PACKAGE.joinpath(*parts).with_suffix(".py")
            if package == _PACKAGE.name and path not in sources and path.is_file():
                sources[path] = path.read_bytes()
                waiting.append(path)
    everything = list(sources.values()), numpy.__version__, scipy.__version__
    return hashlib.sha256(repr(everything).encode()).hexdigest()


def _imported(source: bytes) -> Iterator[str]:
    """The dotted names that a module imports. Some are modules, and some only names within one."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{each.name}" for each in node.names)


class _Cache(FunctionCache):
    """A cache that only ever saves time: one that is damaged, full or out of reach means compiling again.

    Numba's own key sees only the kernel's file, and would go on using a helper from another file that has changed.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._sources = _fingerprint(Path(function.__code__.co_filename))

    def _index_key(self, *call: Any) -> Any:
        return super()._index_key(*call), self._sources  # type: ignore[no-untyped-call]

    def load_overload(self, *call: Any) -> Any:
        try:
            found = super().load_overload(*call)  # type: ignore[no-untyped-call]
        except Exception:
            found = None
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
        if found is None:
            _say_once("Compiling the numerical kernels. Later runs skip this.")
        return found

    def save_overload(self, *compiled: Any) -> None:
        try:
            super().save_overload(*compiled)  # type: ignore[no-untyped-call]
        except Exception:
            _say_once(_UNSAVED)


class _NoCache(NullCache):
    def load_overload(self, *_: Any) -> None:
        _say_once(_UNSAVED)


_UNSAVED = "Compiling is repeated on each run, as its result cannot be saved. Set NUMBA_CACHE_DIR to a writable folder."


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and cache beside the package or else in the user's cache folder."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT=1 leaves it as Python, for a debugger or a measure of coverage
        return function
    try:
        vars(compiled)["_cache"] = cast(Any, _Cache)(function)  # what cache=True does, with Numba's own class
    except (RuntimeError, OSError):  # neither can be written to, or there is no source to key the cache on
        vars(compiled)["_cache"] = _NoCache()
    return cast(Kernel, compiled)


def helper(function: Kernel) -> Kernel:
    """A small part of a kernel, which is merged into its callers."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def subroutine(function: Kernel) -> Kernel:
    """A part with loops of its own. It is called, not merged, which compiles faster. It may allocate no array."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)
