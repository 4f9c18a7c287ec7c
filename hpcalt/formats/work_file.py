"""Work files: a JSON header and raw arrays, of which any range of rows can be read on its own."""

import json
import math
import os
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import HpcaltError
from hpcalt.formats.atomic import replacing
from hpcalt.records import Array
from hpcalt.version import FORMAT_VERSION

_MAGIC = b"hpcalt work file"
_START = struct.Struct("<16sQQ")  # magic, format version, length of the header


def write_arrays(path: Path, about: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write a work file, atomically."""
    layout, offset = {}, 0
    for name, values in arrays.items():
        layout[name] = (values.dtype.str, values.shape, offset)
        offset += values.nbytes
    header = json.dumps({"about": about, "layout": layout, "bytes": offset}).encode()
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(_START.pack(_MAGIC, FORMAT_VERSION, len(header)) + header)
        for values in arrays.values():
            file.write(np.ascontiguousarray(values).reshape(-1).data)


class ArrayFile:
    """A work file whose header has been read. It keeps no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            magic, version, length = _START.unpack(file.read(_START.size).ljust(_START.size))
            if (magic, version) != (_MAGIC, FORMAT_VERSION) or length > size:
                raise self._damaged()
            try:
                header = json.loads(file.read(length))
            except ValueError as error:
                raise self._damaged() from error
            self._start = file.tell()
            if size != self._start + header["bytes"]:
                raise self._damaged()
        self.about: dict[str, Any] = header["about"]
        self._layout: dict[str, Any] = header["layout"]

    @classmethod
    def if_sound(cls, path: Path) -> "ArrayFile | None":
        """The file, or None if its work has to be done (again)."""
        try:
            return cls(path)
        except (FileNotFoundError, HpcaltError):
            return None

    def _damaged(self) -> HpcaltError:
        return HpcaltError(f"{self.path}: this work file is damaged; run the same command again")

    @property
    def names(self) -> list[str]:
        return list(self._layout)

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        """A range along the first axis of an array."""
        dtype, shape, offset = self._layout[name]
        start, stop, _ = rows.indices(shape[0])
        values = np.empty((max(stop - start, 0), *shape[1:]), dtype)
        with self.path.open("rb") as file:
            file.seek(self._start + offset + start * math.prod(shape[1:]) * values.itemsize)
            if file.readinto(values.reshape(-1).data) != values.nbytes:
                raise self._damaged()
        return values
