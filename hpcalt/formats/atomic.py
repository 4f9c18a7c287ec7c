"""No file stands under its final name before it is whole and on the disk."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcalt.errors import InputError

PARTIAL = ".hpcalt-partial"
# The ways in which a file system says that it lacks a call. 524 is the kernel's own ENOTSUPP,
# which Cray's DVS and some NFS clients let through.
UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, 524)
_guards: list[Callable[[], None]] = []


@contextmanager
def guarded_by(guard: Callable[[], None]) -> Iterator[None]:
    """Within the block, this process calls `guard` before it begins or publishes any file."""
    _guards.append(guard)
    try:
        yield
    finally:
        _guards.remove(guard)


def check_allowed() -> None:
    """Raise if this job may no longer write its output, having lost the lock on it."""
    for guard in _guards:
        guard()


def partial_name(path: Path) -> Path:
    """Where a file grows until it is whole."""
    return path.with_name(f".{path.name}{PARTIAL}")


def sync(path: Path) -> None:
    """Wait until a file's bytes are on the disk. A full quota often shows only now."""
    descriptor = os.open(path, os.O_RDWR)
    try:
        sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def sync_descriptor(descriptor: int) -> None:
    """The same for an open file. A file system that cannot do so is taken as it is."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def publish(temporary: Path, path: Path, durable: bool = True) -> None:
    """Give a finished file its final name. Unless `durable`, do not wait for the disk."""
    try:
        if durable:
            sync(temporary)
    finally:
        check_allowed()  # also explains a temporary file that another job has cleared away
    temporary.replace(path)


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary name, which replaces `path` if the block succeeds."""
    check_allowed()
    temporary = partial_name(path)
    try:
        yield temporary
        publish(temporary, path, durable)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file by UTF-8 text."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_bytes(path: Path, data: bytes, durable: bool = True) -> None:
    """Replace a file."""
    with replacing(path, durable) as temporary:
        temporary.write_bytes(data)


def check_ours(paths: Iterable[Path]) -> None:
    """Refuse to replace a file, or a folder of results, that hpcalt did not write."""
    for path in paths:
        if path.exists() and not is_ours(path):
            raise InputError(
                f"{path}: hpcalt did not write this and would overwrite it; move it, or choose "
                "another folder with -o"
            )


def is_ours(path: Path) -> bool:
    """All of hpcalt's files name it near their start. A folder is judged by its first few."""
    if path.is_dir():
        results = sorted(p for p in path.iterdir() if p.suffix in (".nc", ".html"))
        return all(map(is_ours, results[:3]))
    with path.open("rb") as file:
        return b"hpcalt" in file.read(2**16)
