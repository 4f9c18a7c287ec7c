"""Large outputs that all ranks fill block by block, and that a later job can go on filling."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hpcalt.formats.atomic import check_allowed, sync
from hpcalt.parallel.progress import shown
from hpcalt.parallel.slabs import SlabWriter, can_write_in_parallel
from hpcalt.parallel.stopping import stop_requested
from hpcalt.records import Array
from hpcalt.store.folder import Folder
from hpcalt.store.slab_log import Frame, Slab, holds

_CHECKPOINT_EVERY_S = 30.0


class SharedFiles:
    """Files that grow among the work files and take their final names once whole. All collective.

    Progress is a position along one axis (cycles, maps), so any number of ranks can take it up.
    `position` is where to go on, and `notes` whatever rank 0 had noted by then. The record of
    progress has a checksum of every slab, and files that do not match it are begun again.
    """

    def __init__(
        self,
        folder: Folder,
        digest: str,
        definers: Mapping[str, Callable[[Path], None]],
        parallel_hdf5: bool,
    ) -> None:
        self.folder, self.team, self.digest = folder, folder.team, digest
        self.parallel = parallel_hdf5 and can_write_in_parallel(self.team)
        self.paths = {name: folder.work / f"{name}.growing" for name in definers}
        self._disk = ThreadPoolExecutor(1)
        self._flushes: list[Future[None]] = []
        self._record = f"{next(iter(definers))}.progress"
        self._growing: dict[str, set[str]] = {name: set() for name in definers}
        self._new_slabs: list[tuple[str, Slab]] = []  # this rank's, since progress was last saved
        self._slabs: dict[str, list[Slab]] = {name: [] for name in definers}  # saved; on rank 0
        self.position: int = 0
        self.notes: Any = []
        if not self._resume():
            self.team.on_root(lambda: self._begin(definers))
        self._open()

    def _resume(self) -> bool:
        record = self.team.on_root(lambda: self.folder.read_record(self._record))
        if not record or record["digest"] != self.digest:
            return False
        slabs = {name: [Slab(*slab) for slab in record["slabs"][name]] for name in self.paths}
        for name, path in self.paths.items():
            if not holds(self.team, path, Frame(**record["frames"][name]), slabs[name]):
                self.team.info(f"{path} does not match its record of progress; beginning it again")
                return False
        self.position, self.notes = record["position"], record["notes"]
        self._growing = {name: {slab.variable for slab in slabs[name]} for name in slabs}
        if self.team.is_root:
            self._slabs = slabs
        return True

    def _begin(self, definers: Mapping[str, Callable[[Path], None]]) -> None:
        check_allowed()
        self._forget()
        for name, define in definers.items():
            self.paths[name].unlink(missing_ok=True)
            define(self.paths[name])

    def _save_progress(self) -> None:
        """Record what the files hold. They must be closed and on the disk."""
        for part in self.team.gather(self._new_slabs):
            for name, slab in part:
                self._slabs[name].append(slab)
        self._new_slabs = []

        def save() -> None:
            frames = {n: vars(Frame.of(path, self._growing[n])) for n, path in self.paths.items()}
            record = {"digest": self.digest, "position": self.position, "notes": self.notes}
            self.folder.write_record(
                self._record, record | {"frames": frames, "slabs": self._slabs}
            )

        self.team.on_root(save)

    def _forget(self) -> None:
        (self.folder.work / f"{self._record}.json").unlink(missing_ok=True)

    def _open(self) -> None:
        self.team.on_root(check_allowed)
        self._writers = {n: SlabWriter(self.team, p, self.parallel) for n, p in self.paths.items()}
        self._opened_at = time.monotonic()

    def _start_flushing(self) -> None:
        """Let the disk catch up while the next block is made, instead of at the end."""
        if self.team.is_root and all(flush.done() for flush in self._flushes):
            self._wait_for_flushes()
            self._flushes = [self._disk.submit(sync, path) for path in self.paths.values()]

    def _wait_for_flushes(self) -> None:
        while self._flushes:
            self._flushes.pop().result()

    def _close(self) -> None:
        self._wait_for_flushes()
        for name, writer in self._writers.items():
            writer.close()
            if self.parallel or self.team.is_root:
                sync(self.paths[name])
        self.team.share(None)

    def write(self, file: str, variable: str, start: tuple[int, ...], values: Array) -> None:
        """Put this rank's slab, which may be empty, into a variable."""
        if self.team.is_root:
            check_allowed()
        self._writers[file].write(variable, start, values)
        self._growing[file].add(variable)
        if values.size:
            self._new_slabs.append((file, Slab.of(variable, start, values)))

    def blocks(self, label: str, ends: Sequence[int]) -> Iterator[range]:
        """Yield the ranges from `position` up to each end, saving progress now and then."""
        for end in shown(self.team, label, [end for end in ends if end > self.position]):
            yield range(self.position, end)
            self.position = end
            self._start_flushing()
            overdue = time.monotonic() - self._opened_at > _CHECKPOINT_EVERY_S
            if any(self.team.share(overdue or stop_requested())):
                self._close()
                self._save_progress()
                self.team.check_stop()
                self._open()

    def finish(self, check: Callable[[], None] = lambda: None) -> None:
        """Give the files their final names, unless `check` raises on rank 0."""
        self._close()
        self._disk.shutdown()

        def publish() -> None:
            check_allowed()
            self._forget()
            check()
            for name, path in self.paths.items():
                path.replace(self.folder.path / name)

        self.team.on_root(publish)
