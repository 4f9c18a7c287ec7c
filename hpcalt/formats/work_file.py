"""Work files: a JSON header and raw arrays, of which any range of rows can be read on its own.

The header has a checksum, and holds one for each block of each array. So whatever is read is
checked, and a file that a crash has left torn is never taken for whole.
"""

import json
import math
import os
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from hpcalt.errors import HpcaltError
from hpcalt.formats.atomic import replacing
from hpcalt.formats.checksum import checksum
from hpcalt.records import Array
from hpcalt.retrying import patiently
from hpcalt.version import FORMAT_VERSION

_MAGIC = b"hpcalt work file"
_START = struct.Struct("<16sQQ16s")  # magic, format version, the header's length and checksum
_SMALLEST_BLOCK_BYTES, _MOST_BLOCKS = 2**16, 256


class DamagedWorkError(HpcaltError):
    """A work file is not as it was written. The next run makes it again."""


class _Stored(NamedTuple):
    """Where an array stands, counted from the end of the header."""

    dtype: str
    shape: list[int]
    offset: int
    block_bytes: int
    checksums: list[str]


def write_arrays(path: Path, about: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write a work file, atomically. It does not wait for the disk, since a torn file shows."""
    contents = [np.ascontiguousarray(a).reshape(-1).view(np.uint8) for a in arrays.values()]
    layout, offset = {}, 0
    for (name, values), content in zip(arrays.items(), contents, strict=True):
        block = max(_SMALLEST_BLOCK_BYTES, -(-len(content) // _MOST_BLOCKS))
        sums = _checksums(content, block)
        layout[name] = _Stored(values.dtype.str, list(values.shape), offset, block, sums)
        offset += len(content)
    header = json.dumps({"about": about, "layout": layout, "bytes": offset}).encode()
    start = _START.pack(_MAGIC, FORMAT_VERSION, len(header), checksum(header).encode())
    with replacing(path, durable=False) as temporary, temporary.open("wb") as file:
        file.write(start + header)
        for content in contents:
            file.write(content.data)


def _checksums(content: Array, block_bytes: int) -> list[str]:
    data = content.data
    return [checksum(data[at : at + block_bytes]) for at in range(0, len(data), block_bytes)]


class ArrayFile:
    """A work file whose header has been read. It keeps no file open.

    The arrays in `names` are read with the header, and held. Each `read` of another opens the file
    again, which is dear on a parallel file system.
    """

    def __init__(self, path: Path, names: Iterable[str] = ()) -> None:
        self.path = path
        self._held: dict[str, Array] = {}
        wanted = list(names)
        patiently(path, lambda: self._load(wanted))

    def _load(self, names: list[str]) -> None:
        with self.path.open("rb") as file:
            self._read_header(file)
            self._held = {name: self._read(file, name) for name in names if name in self._layout}

    def _read_header(self, file: BinaryIO) -> None:
        size = os.fstat(file.fileno()).st_size
        magic, version, length, stated = _START.unpack(file.read(_START.size).ljust(_START.size))
        if (magic, version) != (_MAGIC, FORMAT_VERSION) or length > size:
            raise self.damaged()
        text = file.read(length)
        if checksum(text).encode() != stated:
            raise self.damaged()
        header = json.loads(text)
        self._start = _START.size + length
        if size != self._start + header["bytes"]:
            raise self.damaged()
        self.about: dict[str, Any] = header["about"]
        self._layout = {name: _Stored(*stored) for name, stored in header["layout"].items()}

    @classmethod
    def if_sound(cls, path: Path, names: Iterable[str] = ()) -> "ArrayFile | None":
        """The file if every byte is as written, or None if its work has to be done (again)."""
        try:
            file = cls(path, names)
            patiently(path, file._check_the_rest)
        except (FileNotFoundError, DamagedWorkError):
            return None
        return file

    def _check_the_rest(self) -> None:
        with self.path.open("rb") as file:
            for name, stored in self._layout.items():
                for block in range(len(stored.checksums)) if name not in self._held else ():
                    self._read_blocks(file, stored, block, block + 1)

    def damaged(self) -> DamagedWorkError:
        return DamagedWorkError(
            f"{self.path}: this work file is damaged; run the same command again"
        )

    @property
    def names(self) -> list[str]:
        return list(self._layout)

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        """A range along the first axis of an array."""
        if name in self._held:
            return self._held[name][rows]

        def from_disk() -> Array:
            with self.path.open("rb") as file:
                return self._read(file, name, rows)

        return patiently(self.path, from_disk)

    def _read(self, file: BinaryIO, name: str, rows: slice = slice(None)) -> Array:
        stored = self._layout[name]
        start, stop, _ = rows.indices(stored.shape[0])
        shape = (max(stop - start, 0), *stored.shape[1:])
        row_bytes = math.prod(shape[1:]) * np.dtype(stored.dtype).itemsize
        if not shape[0] * row_bytes:
            return np.empty(shape, stored.dtype)
        first, skip = divmod(start * row_bytes, stored.block_bytes)
        content = self._read_blocks(file, stored, first, -(-stop * row_bytes // stored.block_bytes))
        if skip or len(content) > shape[0] * row_bytes:
            content = content[skip : skip + shape[0] * row_bytes].copy()
        return content.view(stored.dtype).reshape(shape)

    def _read_blocks(self, file: BinaryIO, stored: _Stored, first: int, stop: int) -> Array:
        size, block = math.prod(stored.shape) * np.dtype(stored.dtype).itemsize, stored.block_bytes
        content = np.empty(min(stop * block, size) - first * block, np.uint8)
        file.seek(self._start + stored.offset + first * block)
        whole = file.readinto(content.data) == len(content)  # type: ignore[attr-defined]
        if not whole or _checksums(content, block) != stored.checksums[first:stop]:
            raise self.damaged()
        return content
