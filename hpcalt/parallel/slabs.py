"""All ranks write their slabs of one HDF5 file."""

import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcalt.parallel.team import Team
from hpcalt.records import Array


def can_write_in_parallel(team: Team) -> bool:
    """Whether h5py has the mpio driver, a communicator to give it, and the locks that it needs."""
    return bool(h5py.get_config().mpi) and hasattr(team, "comm") and team.has_range_locks


def _open_unbuffered(path: Path) -> h5py.File:
    """Without HDF5's sieve buffer, which reads and rewrites 64 kB around each short row of a slab."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    access.set_fclose_degree(h5py.h5f.CLOSE_STRONG)
    if hasattr(access, "set_file_locking"):  # HDF5 before 1.10.7 lacks it
        access.set_file_locking(False, False)
    return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDWR, access))


class SlabWriter:
    """Fills the variables of an existing netCDF-4 file. All methods are collective.

    With parallel HDF5, every rank takes part in each write through the mpio driver. Otherwise the
    slabs go to rank 0 one at a time, so that it never holds more than two.

    There is no `with`: closing is collective too, and a failed rank must not wait for the others.
    """

    def __init__(self, team: Team, path: Path, parallel: bool) -> None:
        self.team, self.parallel = team, parallel
        self.file: Any = None
        if parallel:
            self.file = h5py.File(path, "r+", driver="mpio", comm=team.comm)  # type: ignore
            self.transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
            self.transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
        elif team.is_root:
            self.file = _open_unbuffered(path)
            self.transfer = None

    def write(self, name: str, start: tuple[int, ...], values: Array) -> None:
        """Put `values` at `start`. A rank with nothing to write passes an empty array."""
        if self.parallel:
            self._put(name, start, values)
        elif self.team.is_root:
            for sender in range(self.team.size):
                mine = {0: (start, values)} if sender == 0 else {}
                self._put(name, *self.team.exchange_with(mine, [sender])[sender])
        else:
            self.team.exchange_with({0: (start, values)}, [])

    def _put(self, name: str, start: tuple[int, ...], values: Array) -> None:
        dataset = self.file[name]
        if values.size and values.dtype != dataset.dtype:
            raise TypeError(f"{name} is stored as {dataset.dtype}, not as {values.dtype}")
        if dataset.size == 0:
            return
        # h5py's own slicing skips an empty write, which would leave the other ranks waiting.
        in_file = dataset.id.get_space()
        if values.size:
            in_file.select_hyperslab(start, values.shape)
            in_memory = h5py.h5s.create_simple(values.shape)
        else:
            values = np.zeros(1, dataset.dtype)
            in_memory = h5py.h5s.create_simple((1,))
            in_file.select_none()
            in_memory.select_none()
        dataset.id.write(in_memory, in_file, np.ascontiguousarray(values), dxpl=self.transfer)

    def close(self) -> None:
        """Returns once the file is closed on all ranks."""
        if self.file is not None:
            self.file.close()
        self.team.share(None)
