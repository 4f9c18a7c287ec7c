"""The one decorator for compiled kernels."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from hpcalt import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])
log = logging.getLogger("hpcalt")
# No kernel is handed to C as a function pointer, so the wrapper for that need not be compiled.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


# The annotation of a kernel's integers, which numba widens where a type checker would not.
Integer = Any


def kernel(function: Function) -> Function:
    """Compile on first use and cache the result. A kernel calls only kernels of its own file.

    Multiply-adds may fuse, but nothing may be reordered or assumed finite: NaN marks missing data,
    and the order of a sum is what makes results the same on any number of ranks.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled = _uncached(function)
    try:
        compiled.enable_caching()
    except RuntimeError as error:
        # Neither the install nor the home folder is writable. `hpcalt doctor` says so.
        log.debug("kernels are compiled in every run: %s", error)
        return cast(Function, compiled)
    if not kernel_cache.install(compiled, repr(_OPTIONS)):
        # Numba's own cache is no way out: ranks that fill it at once can mix up its entries.
        _warn_of_unknown_numba()
        compiled = _uncached(function)
    return cast(Function, compiled)


def _uncached(function: Callable[..., Any]) -> Any:
    return numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]


@cache
def _warn_of_unknown_numba() -> None:
    log.warning(
        "numba %s keeps its cache in a way that this hpcalt does not know, so every run compiles "
        "its kernels again. The results are the same. Upgrade hpcalt, or install an earlier numba",
        numba.__version__,
    )


def cache_folder() -> Path | None:
    """Where compiled kernels are kept, or None if they are not."""
    stats = getattr(kernel(cache_folder), "stats", None)
    return Path(stats.cache_path) if stats and stats.cache_path else None
