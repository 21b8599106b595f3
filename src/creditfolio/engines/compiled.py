"""Numba's compiler as the kernels use it. Importing this is slow, so only the paths that need a kernel do."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and cache beside the package or else in the user's cache folder."""
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither can be written to, so each run compiles afresh
        return cast(Kernel, numba.njit(**_OPTIONS)(function))


def inlined(function: Kernel) -> Kernel:
    """A part of a kernel, merged into its callers."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))
