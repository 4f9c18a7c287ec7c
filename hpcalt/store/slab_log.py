"""What has been written into a growing file, so that a later job can prove that it is still there.

A checksum of the whole file would not do: a job that is killed has written beyond its last record.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import h5py

from hpcalt.formats.checksum import checksum
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.retrying import patiently
from hpcalt.store.checksums import bytes_checksum

_SUPERBLOCK_BYTES = 48


class Slab(NamedTuple):
    """One rank's write into one variable."""

    variable: str
    start: Sequence[int]
    shape: Sequence[int]
    checksum: str

    @classmethod
    def of(cls, variable: str, start: Sequence[int], values: Array) -> Self:
        return cls(variable, [int(index) for index in start], values.shape, checksum(values))

    def is_in(self, file: h5py.File) -> bool:
        place = tuple(slice(i, i + n) for i, n in zip(self.start, self.shape, strict=True))
        return checksum(file[self.variable][place]) == self.checksum


@dataclass
class Frame:
    """All of a file but its growing variables: HDF5's own tables, the attributes and the axes."""

    size: int
    edges: list[int]  # where the growing variables start and stop, in bytes
    superblock: str  # in hexadecimal
    checksum: str = ""

    @classmethod
    def of(cls, path: Path, growing: set[str]) -> Self:
        with h5py.File(path, "r", locking=False) as file:
            stored = [file[name].id for name in growing if file[name].size]
            extents = sorted((data.get_offset(), data.get_storage_size()) for data in stored)
        edges = [edge for start, size in extents for edge in (start, start + size)]
        with path.open("rb") as raw:
            frame = cls(path.stat().st_size, edges, raw.read(_SUPERBLOCK_BYTES).hex())
        frame.checksum = frame._checksum_in(path)
        return frame

    def is_in(self, path: Path) -> bool:
        """Whether a file has this frame, once the mark that HDF5 leaves on an open file is gone."""
        if not path.exists() or path.stat().st_size != self.size:
            return False
        with path.open("r+b") as raw:
            raw.write(bytes.fromhex(self.superblock))
        return self._checksum_in(path) == self.checksum

    def _checksum_in(self, path: Path) -> str:
        spans = [range(*pair) for pair in pairwise([0, *self.edges, self.size])]
        return bytes_checksum(path, spans[::2])


def holds(team: Team, path: Path, frame: Frame, slabs: list[Slab]) -> bool:
    """Whether a file has this frame and all these slabs. Collective."""
    # The frame comes first, so that HDF5 never has to parse a damaged file.
    if not team.on_root(lambda: patiently(path, partial(frame.is_in, path))):
        return False
    own = even_share(slabs, team.size, team.rank)

    def read_back() -> bool:
        with h5py.File(path, "r", locking=False) as file:
            return all(slab.is_in(file) for slab in own)

    return all(team.share(not own or patiently(path, read_back)))
