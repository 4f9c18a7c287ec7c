"""A cache of compiled kernels that any number of ranks can fill at once.

Numba's own cache keeps an index beside numbered files, and two writers can leave the index pointing
at each other's code. Here each file is named for its source, constants, signature and processor, so
a name can only ever hold one content. This is the one place that touches numba's private names.
"""

import hashlib
import inspect
import logging
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from numbers import Number
from pathlib import Path
from typing import Any

import llvmlite
import numba

from hpcalt import kernel_sharing
from hpcalt.retrying import patiently

log = logging.getLogger("hpcalt")
_METHODS = {"load": ["key"], "save": ["key", "data"], "flush": []}
_PROOF_BYTES = hashlib.sha256().digest_size


def install(compiled: Any, options: str) -> bool:
    """Put this cache into a numba dispatcher. False if numba is not built as this expects."""
    try:
        from numba.core.serialize import cloudpickle

        theirs = compiled._cache._cache_file
        found = {n: list(inspect.signature(getattr(theirs, n)).parameters) for n in _METHODS}
        if found != _METHODS:
            return False
        folder = Path(compiled.stats.cache_path)
        compiled._cache._cache_file = _Entries(folder, compiled.py_func, options, cloudpickle)
        compiled.compile = partial(kernel_sharing.compile_once, compiled.py_func, compiled.compile)
    except (AttributeError, ImportError):
        return False
    return True


@cache
def _source_digest(path: Path, _modified_ns: int) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


class _Entries:
    """The files of one kernel. Each begins with a checksum, and a bad one is compiled again."""

    def __init__(
        self, folder: Path, function: Callable[..., Any], options: str, pickler: Any
    ) -> None:
        self.folder, self.function, self.options, self.pickler = folder, function, options, pickler
        # Read now, since the file may be replaced while a job that has imported it runs.
        path = Path(inspect.getfile(function))
        self.source = patiently(path, lambda: _source_digest(path, path.stat().st_mtime_ns))

    def _path(self, key: Any) -> Path:
        # Numba freezes global numbers into the code, also those imported from other files.
        numbers = {n: v for n, v in self.function.__globals__.items() if isinstance(v, Number)}
        versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
        parts = versions, self.options, self.function.__module__, self.source, key, numbers
        identity = hashlib.sha256(repr(parts).encode()).hexdigest()
        return self.folder / f"{self.function.__name__}-{identity}.nbc"

    def load(self, key: Any) -> Any:
        path = self._path(key)
        if (data := self._read(path)) is not None:
            return data
        kernel_sharing.claim(path)
        return self._read(path)  # another rank may have finished it just now

    def _read(self, path: Path) -> Any:
        try:
            stored = path.read_bytes()
        except OSError as error:
            log.debug("%s: %s, so the kernel is compiled", path, error.strerror)
            return None
        proof, content = stored[:_PROOF_BYTES], stored[_PROOF_BYTES:]
        return self.pickler.loads(content) if proof == _proof(path, content) else None

    def save(self, key: Any, data: Any) -> None:
        path, content = self._path(key), self.pickler.dumps(data)
        temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            temporary.write_bytes(_proof(path, content) + content)
            temporary.replace(path)
        except OSError as error:
            with suppress(OSError):
                temporary.unlink()
            log.warning("could not cache a compiled kernel in %s: %s", self.folder, error)

    def flush(self) -> None:
        """Nothing to forget: changed source has another name."""


def _proof(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + content).digest()
