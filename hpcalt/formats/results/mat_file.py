"""Write one MATLAB struct whose last field comes piece by piece, as MAT v5 or v7.3.

scipy and hdf5storage both need the whole of an array in memory. Shapes here are numpy's, and MATLAB
sees them reversed, so that nothing is transposed.
"""

import math
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from hpcalt.records import Array

V5_LIMIT_BYTES = 2**31 - 1
Fields = Mapping[str, Array | str]
Append = Callable[[Array], object]
_INT8, _UINT16, _INT32, _UINT32, _SINGLE, _DOUBLE, _MATRIX = 1, 4, 5, 6, 7, 9, 14
_STRUCT_CLASS = 2
# By numpy's type: the class of a v5 array, the type of its elements, and the class in v7.3.
_KINDS = {"u2": (4, _UINT16, "char"), "f8": (6, _DOUBLE, "double"), "f4": (7, _SINGLE, "single")}
_NAME_BYTES = 32


def _array(value: Array | str) -> Array:
    """Text as a row of UTF-16, and numbers as doubles, of which a list is a column."""
    if isinstance(value, str):
        return np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
    return np.atleast_2d(value).astype("<f8")


def _heading(text: str, version: int) -> bytes:
    return text.encode().ljust(116) + bytes(8) + struct.pack("<H", version) + b"IM"


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix_start(class_code: int, shape: tuple[int, ...], name: str, more_bytes: int) -> bytes:
    start = _element(_UINT32, struct.pack("<II", class_code, 0))
    start += _element(_INT32, np.array(shape[::-1], "<i4").tobytes()) + _element(
        _INT8, name.encode()
    )
    return struct.pack("<II", _MATRIX, len(start) + more_bytes) + start


def _field_start(dtype: str, shape: tuple[int, ...]) -> bytes:
    size = math.prod(shape) * int(dtype[1])
    class_code, kind, _ = _KINDS[dtype]
    start = _matrix_start(class_code, shape, "", 8 + size + -size % 8)
    return start + struct.pack("<II", kind, size)


def fits_v5(fields: Fields, shape: tuple[int, ...]) -> bool:
    """Whether the struct, which v5 holds as one variable, stays within its 2 GB."""
    headings = 256 * (len(fields) + 2)
    small = sum(_array(value).nbytes for value in fields.values())
    return headings + small + 4 * math.prod(shape) <= V5_LIMIT_BYTES


@contextmanager
def writing_v5(
    path: Path, name: str, fields: Fields, last: str, shape: tuple[int, ...]
) -> Iterator[Append]:
    """Yield a function that takes the float32 field `last`, slice by slice along its first axis."""
    body = struct.pack("<HHi", _INT32, 4, _NAME_BYTES)
    body += _element(_INT8, b"".join(k.encode().ljust(_NAME_BYTES, b"\0") for k in (*fields, last)))
    for array in map(_array, fields.values()):
        body += (
            _field_start(array.dtype.str[1:], array.shape)
            + array.tobytes()
            + bytes(-array.nbytes % 8)
        )
    body += _field_start("f4", shape)
    size = 4 * math.prod(shape)
    with path.open("wb") as file:
        file.write(_heading("MATLAB 5.0 MAT-file, written by hpcalt", 0x0100))
        file.write(_matrix_start(_STRUCT_CLASS, (1, 1), name, len(body) + size + -size % 8))
        file.write(body)
        yield lambda values: file.write(np.ascontiguousarray(values, "<f4").data)
        file.write(bytes(-size % 8))


@contextmanager
def writing_v73(
    path: Path, name: str, fields: Fields, last: str, shape: tuple[int, ...]
) -> Iterator[Append]:
    """The same as HDF5, for any size."""
    with h5py.File(path, "w", userblock_size=512, locking=False) as file:
        group = file.create_group(name)
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        order = np.empty(len(fields) + 1, h5py.vlen_dtype(np.dtype("S1")))
        for k, key in enumerate((*fields, last)):
            order[k] = np.frombuffer(key.encode(), "S1")
        group.attrs["MATLAB_fields"] = order
        for key, value in fields.items():
            group[key] = _array(value)
        streamed, rows = group.create_dataset(last, shape, "<f4"), iter(range(shape[0]))
        for dataset in group.values():
            dataset.attrs["MATLAB_class"] = np.bytes_(_KINDS[dataset.dtype.str[1:]][2])
            if dataset.dtype.kind == "u":
                dataset.attrs["MATLAB_int_decode"] = np.int32(2)
        yield lambda values: streamed.__setitem__(next(rows), values)
    with path.open("r+b") as start:
        start.write(_heading("MATLAB 7.3 MAT-file, written by hpcalt, HDF5 schema 1.00 .", 0x0200))
