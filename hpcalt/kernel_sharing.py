"""Processes that share an empty kernel cache share the compiling too.

A rank locks a kernel's cache entry while it compiles it. A rank that finds the entry locked compiles
one that the job will need later, and then looks again. data/kernel_order.txt says which those are;
`make kernel-order` records it. A kernel that is not listed is still compiled only once, so a list
that is out of date costs only time. Without file locks, each rank compiles for itself.
"""

import fcntl
import importlib
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from numba import types

log = logging.getLogger("hpcalt")
ORDER_FILE = Path(__file__).parent / "data" / "kernel_order.txt"
_PAUSE_S = 0.05
_PATIENCE_S = 120.0  # after which a rank stops waiting for one that may be suspended

needed: list[str] = []  # the kernels that this process has called, as lines of the order file
_tried: set[str] = set()
_compiling: ContextVar[bool] = ContextVar("compiling", default=False)
_claims: ContextVar[ExitStack | None] = ContextVar("claims", default=None)


class _TakenError(Exception):
    """Another process is compiling this kernel."""


def compile_once(
    function: Callable[..., Any], compile_here: Callable[[Any], Any], signature: Any
) -> Any:
    """Stands in for a dispatcher's `compile`, which numba calls on a kernel's first use."""
    if _compiling.get():  # a kernel that another one calls, or one that is compiled ahead
        return compile_here(signature)
    needed.append(f"{function.__module__} {function.__name__} {signature!r}")
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return _in_turn(compile_here, signature, time.monotonic() < deadline)
        except _TakenError:
            if not _compile_ahead():
                time.sleep(_PAUSE_S)


def _in_turn(compile_here: Callable[[Any], Any], signature: Any, claiming: bool = True) -> Any:
    with ExitStack() as held:
        held.callback(_compiling.reset, _compiling.set(True))
        held.callback(_claims.reset, _claims.set(held if claiming else None))
        try:
            return compile_here(signature)
        except OSError as error:
            # Numba tries the cache's folder once it has compiled. It keeps the code all the same.
            log.warning("could not cache a compiled kernel: %s", error)
            return compile_here(signature)


def claim(entry: Path) -> None:
    """Lock a missing cache entry until its kernel is compiled, unless it is for an inner kernel."""
    if (held := _claims.get()) is None:
        return
    _claims.set(None)
    lock = entry.with_suffix(".lock")
    try:
        fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _TakenError from None
    except OSError as error:
        log.debug("%s cannot be locked, so each rank compiles for itself: %s", lock, error)
    held.callback(_remove, lock)


def _remove(lock: Path) -> None:
    with suppress(OSError):  # an empty file that stays does no harm
        lock.unlink()


@cache
def recorded_jobs() -> list[list[str]]:
    """For each recorded job, the kernels that it called, in order. A line with # starts a job."""
    jobs = ORDER_FILE.read_text(encoding="utf-8").split("\n#")
    return [lines for job in jobs if (lines := job.splitlines()[1:])]


def upcoming(called: list[str], jobs: list[list[str]]) -> list[str]:
    """What follows the `called` kernels in the job that is most like them."""
    known = set(called)
    job = max(jobs, key=lambda job: len(known.intersection(job)), default=[])
    latest = next((line for line in reversed(called) if line in job), None)
    return [line for line in job[job.index(latest) :] if line not in known] if latest else []


def parse(line: str) -> tuple[Any, Any]:
    """The kernel and the signature that a line of the order file names."""
    module, name, signature = line.split(" ", 2)
    compiled = getattr(importlib.import_module(module), name)
    return compiled, eval(signature, {"__builtins__": {}}, vars(types))


def _compile_ahead() -> bool:
    """Compile or load the next kernel that no other rank has taken. False if there is none."""
    for line in upcoming(needed, recorded_jobs()):
        if line in _tried:
            continue
        _tried.add(line)
        try:
            compiled, signature = parse(line)
            _in_turn(compiled.compile, signature)
        except _TakenError:
            continue
        except Exception:
            # The line is out of date. If the kernel itself is at fault, its first use will say so.
            log.debug("%s was not compiled ahead", line, exc_info=True)
        return True
    return False
