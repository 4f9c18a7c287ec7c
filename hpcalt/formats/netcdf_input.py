"""Open a netCDF file so that a few of its variables can be read quickly.

Opening a netCDF-4 file through the netCDF library visits all its hundreds of variables, which costs
several times as much as reading the twenty that we need. So those files are read as plain HDF5.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.netcdf_variables import NetcdfFile
from hpcalt.formats.source import check_count
from hpcalt.records import Array

HDF5_MAGIC, CLASSIC_MAGIC = b"\x89HDF\r\n\x1a\n", b"CDF"
_HDF5_OWN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_NUMBER_TYPES = {
    (h5py.h5t.TypeFloatID, 4): ("f4", h5py.h5t.NATIVE_FLOAT),
    (h5py.h5t.TypeFloatID, 8): ("f8", h5py.h5t.NATIVE_DOUBLE),
    **{(h5py.h5t.TypeIntegerID, size): ("i8", h5py.h5t.NATIVE_INT64) for size in (1, 2, 4)},
}
_PADDING_BYTES = 2**14
_HEADER_BYTES = 2**22  # more than the header of any classic product


def _plain(value: Any) -> Any:
    """An attribute as a str, a numpy scalar or an array. Text ends at its first NUL."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.reshape(())[()]
    return value.partition(b"\0")[0].decode(errors="replace") if isinstance(value, bytes) else value


def open_hdf5(path: Path) -> h5py.File:
    """Open a file to read, with locks if it can be and else without.

    HDF5 opens a file twice only with the same locking, and a Python user may hold it open already.
    """
    try:
        return h5py.File(path, "r")
    except OSError:
        return h5py.File(path, "r", locking=False)


def _open_in_memory(content: bytes) -> Any:
    import netCDF4

    # From a file on disk, the library would read zeros beyond a cut. From memory it refuses.
    with warnings.catch_warnings(action="error"):
        file = netCDF4.Dataset("memory", memory=content)
    file.set_auto_maskandscale(False)
    return file


def _read_attribute(owner: Any, key: bytes) -> Any:
    """A file has hundreds to read, so the usual types go past h5py's slow search for a dtype."""
    if not h5py.h5a.exists(owner, key):
        return None
    attribute = h5py.h5a.open(owner, key)
    shape, stored = attribute.shape, attribute.get_type()
    if shape is None:
        return ""
    size = stored.get_size()
    if isinstance(stored, h5py.h5t.TypeStringID) and not stored.is_variable_str():
        dtype, wanted = f"S{size}", stored
    else:
        dtype, wanted = _NUMBER_TYPES.get((type(stored), size)) or (attribute.dtype, None)
    value = np.empty(shape, dtype)
    attribute.read(value, wanted)
    return _plain(value)


class _Hdf5File(NetcdfFile):
    def __init__(self, path: Path, content: bytes | None) -> None:
        super().__init__(path)
        self._datasets: dict[str, Any] = {}
        self._held = {"": False}
        self._attributes: dict[str, Any] = {}
        self._content = content
        self._through_library: Any = None
        if content is None:
            self._file = open_hdf5(path).id
        else:
            self._file = h5py.h5f.open_file_image(content)

    def _dataset(self, name: str) -> Any:
        full = self._full(name)
        if full not in self._datasets:
            found = h5py.h5o.open(self._file, full.encode())
            if not isinstance(found, h5py.h5d.DatasetID):
                raise UnreadableFileError(self.path, f"its '{name}' is a group; name a variable")
            self._datasets[full] = found
        return self._datasets[full]

    def has(self, name: str) -> bool:
        full = self._full(name)
        if full not in self._held:
            self._held[full] = full.encode() in self._file
        return self._held[full]

    def _list(self) -> dict[str, tuple[int, ...]]:
        keys: list[bytes] = []
        h5py.h5o.visit(self._file, keys.append)
        return {
            key.decode(errors="replace"): item.shape or ()
            for key in keys
            if isinstance(item := h5py.h5o.open(self._file, key), h5py.h5d.DatasetID)
            # HDF5 holds a bare dimension as a dataset too.
            and "not a netCDF variable" not in str(_read_attribute(item, b"NAME"))
        }

    def attribute(self, key: str, name: str | None = None) -> Any:
        if name is not None:
            return _read_attribute(self._dataset(name), key.encode())
        if key not in self._attributes:
            self._attributes[key] = _read_attribute(self._file, key.encode())
        return self._attributes[key]

    def raw(self, name: str) -> Array:
        dataset = self._dataset(name)
        shape = dataset.shape
        check_count(self.path, int(np.prod(shape, dtype=object)))
        values = np.empty(shape, dataset.dtype)
        try:
            if values.size:
                dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        except OSError:
            layout = dataset.get_create_plist()
            filters = {layout.get_filter(k)[0] for k in range(layout.get_nfilters())}
            if filters <= _HDF5_OWN_FILTERS:
                raise
            return self._decompressed(name)
        return values

    def _decompressed(self, name: str) -> Array:
        """The netCDF library brings the filters that h5py lacks, such as zstd and bzip2."""
        if self._through_library is None:
            self._through_library = _open_in_memory(self._content or self.path.read_bytes())
        try:
            return np.asarray(self._through_library[self._full(name)][...])
        except RuntimeError as error:
            if "filter" not in str(error).lower():
                raise
            raise UnreadableFileError(
                self.path,
                f"its '{name}' is compressed in a way that this netCDF library cannot undo; "
                "set HDF5_PLUGIN_PATH, or copy the file with `nccopy -d 4`",
            ) from error

    def close(self) -> None:
        self._datasets.clear()
        self._file.close()
        if self._through_library is not None:
            self._through_library.close()


class _ClassicFile(NetcdfFile):
    def __init__(self, path: Path, content: bytes | None) -> None:
        super().__init__(path)
        self._content = content or path.read_bytes()
        try:
            self._file = _open_in_memory(self._content)
        except PermissionError:  # how the library says that it wanted bytes beyond the end
            self._file = self._open_padded()
        for variable in list(self._file.variables.values())[-1:]:
            try:
                if variable.size:
                    variable[(-1,) * variable.ndim]
            except (RuntimeError, OSError, IndexError) as error:
                self.close()
                raise UnreadableFileError(path, "it is cut short; fetch it again") from error

    def _open_padded(self) -> Any:
        """The library reads a header in blocks, which may overrun a sound file with few values.

        Such a file is whole if its values do not depend on what is appended to it.
        """

        def contents(file: Any) -> list[bytes]:
            return [v[...].tobytes() for v in file.variables.values() if v.size <= size]

        size = len(self._content)
        with _open_in_memory(self._content + b"\1" * _PADDING_BYTES) as other:
            file = _open_in_memory(self._content + bytes(_PADDING_BYTES))
            if contents(file) != contents(other):
                file.close()
                raise UnreadableFileError(self.path, "it is cut short; fetch it again")
        return file

    def has(self, name: str) -> bool:
        return self._full(name) in self._file.variables

    def _list(self) -> dict[str, tuple[int, ...]]:
        return {name: variable.shape for name, variable in self._file.variables.items()}

    def attribute(self, key: str, name: str | None = None) -> Any:
        owner = self._file if name is None else self._file.variables[self._full(name)]
        if key not in owner.ncattrs():
            return None
        value = owner.getncattr(key, "latin-1")
        if isinstance(value, str):
            value = self._with_nuls(key, value.encode("latin-1"))
        return _plain(value)

    def _with_nuls(self, key: str, text: bytes) -> bytes:
        """Text as it is stored. The library drops NULs, and so appends what lay behind its end.

        HY-2's attributes have a NUL and then hundreds of bytes of leftover memory.
        """
        if self._content.find(text, 0, _HEADER_BYTES) >= 0:
            return text
        count_bytes = 8 if self._content[3] == 5 else 4  # CDF-5 has longer counts
        heading = re.compile(re.escape(key.encode()) + rb"\0{3,6}\x02(.{%d})" % count_bytes, re.S)
        for found in heading.finditer(self._content, 0, _HEADER_BYTES):
            stored = self._content[found.end() : found.end() + int.from_bytes(found[1])]
            if stored.replace(b"\0", b"") == text:
                return stored
        return text

    def raw(self, name: str) -> Array:
        variable = self._file.variables[self._full(name)]
        check_count(self.path, variable.size)
        return np.asarray(variable[...])

    def close(self) -> None:
        self._file.close()


def open_netcdf(path: Path, start: bytes, content: bytes | None) -> NetcdfFile:
    """Open a file that begins with `start`, from `content` if it has been read already."""
    return (_Hdf5File if start.startswith(HDF5_MAGIC) else _ClassicFile)(path, content)
