"""One job at a time in an output folder, also across nodes and where files cannot be locked."""

import fcntl
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

from hpcalt.errors import HpcaltError, InputError
from hpcalt.formats.atomic import check_allowed, guarded_by, sync_descriptor
from hpcalt.parallel.file_locks import probe_range_locks
from hpcalt.parallel.stopping import watching_for
from hpcalt.parallel.team import Team
from hpcalt.retrying import patiently
from hpcalt.store.names import STOP

log = logging.getLogger("hpcalt")
BEAT_S = 2.0
WATCH_S = 10.0


class FolderLock:
    """Held by rank 0. The kernel frees it when the job dies, however it dies.

    Some file systems have no locks, or only locks within a node. So the holder also keeps changing
    the file, and a newcomer that cannot rely on the kernel watches it for signs of life. A
    holder that was suspended may thus be replaced, so it writes only while the file bears its name.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.job = uuid.uuid4().hex
        self._owner = {"host": socket.gethostname(), "pid": os.getpid(), "job": self.job}
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _take_kernel_lock(self) -> bool:
        """False where the file system has no locks. A job that was just killed may need a moment."""
        last, deadline = self._holder(), time.monotonic() + WATCH_S
        while True:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if self._holder() not in (last, {}) or time.monotonic() > deadline:
                    raise self._busy() from None
                time.sleep(BEAT_S / 20)
            except OSError as error:
                # File systems refuse in many ways: ENOLCK, ENOSYS, EINVAL, 524 and more.
                log.debug("%s cannot be locked: %s", self.path, error)
                return False
            else:
                return True

    def _acquire(self) -> None:
        locked = self.has_kernel_lock = self._take_kernel_lock()
        last = self._holder()
        if last and not (locked and last.get("host") == self._owner["host"]):
            log.info("%s was left locked; watching for its job", self.path.parent)
            deadline = time.monotonic() + WATCH_S
            while time.monotonic() < deadline:
                time.sleep(BEAT_S / 4)
                if self._holder() not in (last, {}):
                    raise self._busy()
        self._beat()
        if not locked:  # of two jobs that start together, the one that wrote last goes on
            time.sleep(BEAT_S / 2)
            if not _is_held_by(self.path, self.job):
                raise self._busy()

    def _holder(self) -> dict[str, Any]:
        text = _read(self.path)
        try:
            return json.loads(text) if text.strip() else {}
        except ValueError:
            return {"torn": text}

    def _busy(self) -> InputError:
        holder = self._holder()
        return InputError(
            f"{self.path.parent}: another hpcalt job is writing here (process {holder.get('pid')} "
            f"on {holder.get('host')}); wait for it, or choose another folder with -o"
        )

    def _beat(self) -> None:
        record = json.dumps(self._owner | {"beat": time.time_ns()})
        os.pwrite(self._descriptor, record.ljust(400).encode(), 0)
        sync_descriptor(self._descriptor)

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT_S):
            try:
                looked_at = time.time()
                if not _is_held_by(self.path, self.job):
                    return
                if time.time() - looked_at < BEAT_S:  # or else the answer may be out of date
                    self._beat()
            except (OSError, HpcaltError) as error:
                log.warning("%s: the lock could not be renewed: %s", self.path, error)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        try:
            if _is_held_by(self.path, self.job):
                os.ftruncate(self._descriptor, 0)
        finally:
            os.close(self._descriptor)


def _read(path: Path) -> str:
    try:
        return patiently(path, lambda: path.read_text(errors="replace"))
    except FileNotFoundError:
        return ""


def _is_held_by(path: Path, job: str) -> bool:
    return job in _read(path)  # which also holds if a beat is being written just now


def _check_held(path: Path, job: str) -> None:
    if not _is_held_by(path, job):
        raise HpcaltError(
            f"{path.parent}: this job has lost its lock, so it stops without writing more. Another "
            "job took over while this one was suspended, or the folder was removed. Once no job is "
            "writing there, run the same command again"
        )


def _take_lock(path: Path, output_kind: str) -> FolderLock:
    """Make the folder of a lock file and lock it, or say why the output cannot go there."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return FolderLock(path)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(
            f"{error.filename}: {error.strerror}; choose another {output_kind} with -o"
        ) from error


@contextmanager
def locked(
    team: Team,
    lock: Path,
    prepare: Callable[[], object] = lambda: None,
    output_kind: Literal["folder", "file"] = "folder",
) -> Iterator[Path]:
    """Keep other jobs away from an output, and yield the folder of its `lock`. Collective.

    `store.names` says where each kind of output has its lock. Rank 0 first calls `prepare`, which
    may refuse. The work folder of a single file is removed at the end, if no work is left in it.

    Within the block, no rank begins or publishes a file once the lock has passed to another job.
    """
    stop_file = lock.with_name(STOP) if lock.name == "lock" else None  # a page has no work folder

    def claim() -> tuple[str, bool]:
        prepare()
        own = _take_lock(lock, output_kind)
        if output_kind == "file":
            held.callback(_remove_if_alone, lock)
        held.callback(own.release)
        if stop_file:
            stop_file.unlink(missing_ok=True)  # it was meant for an earlier job
        return own.job, own.has_kernel_lock

    with ExitStack() as held:
        job, has_kernel_lock = team.on_root(claim)
        if not has_kernel_lock:  # HDF5 reads this as it loads; the commands have set it already
            os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
        probe_range_locks(team, lock.parent)
        with guarded_by(lambda: _check_held(lock, job)), watching_for(stop_file):
            yield lock.parent
            team.share(None)  # no rank is still writing when the lock is given back
            team.on_root(check_allowed)


def _remove_if_alone(lock: Path) -> None:
    if lock.exists() and not _read(lock) and list(lock.parent.iterdir()) == [lock]:
        lock.unlink()
        lock.parent.rmdir()
