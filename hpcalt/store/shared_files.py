"""Large outputs that all ranks fill block by block, and that a later job can go on filling."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hpcalt.formats.atomic import sync
from hpcalt.parallel.progress import shown
from hpcalt.parallel.slabs import SlabWriter, can_write_in_parallel
from hpcalt.parallel.stopping import stop_requested
from hpcalt.records import Array
from hpcalt.store.folder import Folder

_CHECKPOINT_EVERY_S = 30.0


class SharedFiles:
    """Files that grow among the work files and take their final names once whole. All collective.

    Progress is a position along one axis (cycles, maps), so any number of ranks can take it up.
    `position` is where to go on, and `notes` whatever rank 0 had noted by then.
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

        def begin() -> tuple[int, Any]:
            record = folder.read_record(self._record)
            if (
                record
                and record["digest"] == digest
                and all(p.exists() for p in self.paths.values())
            ):
                return record["position"], record["notes"]
            self._forget()
            for name, define in definers.items():
                self.paths[name].unlink(missing_ok=True)
                define(self.paths[name])
            return 0, []

        self.position, self.notes = self.team.on_root(begin)
        self._open()

    def _forget(self) -> None:
        (self.folder.work / f"{self._record}.json").unlink(missing_ok=True)

    def _open(self) -> None:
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
        self._writers[file].write(variable, start, values)

    def blocks(self, label: str, ends: Sequence[int]) -> Iterator[range]:
        """Yield the ranges from `position` up to each end, saving progress now and then."""
        for end in shown(self.team, label, [end for end in ends if end > self.position]):
            yield range(self.position, end)
            self.position = end
            self._start_flushing()
            overdue = time.monotonic() - self._opened_at > _CHECKPOINT_EVERY_S
            if any(self.team.share(overdue or stop_requested())):
                self._close()
                record = {"digest": self.digest, "position": end, "notes": self.notes}
                if self.team.is_root:
                    self.folder.write_record(self._record, record)
                self.team.check_stop()
                self._open()

    def finish(self, check: Callable[[], None] = lambda: None) -> None:
        """Give the files their final names, unless `check` raises on rank 0."""
        self._close()
        self._disk.shutdown()

        def publish() -> None:
            self._forget()
            check()
            for name, path in self.paths.items():
                path.replace(self.folder.path / name)

        self.team.on_root(publish)
