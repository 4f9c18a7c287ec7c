"""Read a few variables of a netCDF file quickly, as float64 in metres and seconds.

Opening a netCDF-4 file through the netCDF library visits all its hundreds of variables, which costs
several times as much as reading the twenty that we need. So those files are read as plain HDF5.
"""

import re
import warnings
from abc import ABC, abstractmethod
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.source import check_count
from hpcalt.formats.units import length_factor, time_scale
from hpcalt.records import Array

HDF5_MAGIC, CLASSIC_MAGIC = b"\x89HDF\r\n\x1a\n", b"CDF"
AXIS_ATTRIBUTES = ("ellipsoid_axis", "ellipsoid_semi_major_axis", "semi_major_ellipsoid_axis")
# How tools store data_01/ku/ssha when they keep, drop or flatten its groups.
SPELLINGS = ("as_is", "top_dropped", "bare", "_", "__", "__leading", ".", "top_dropped_")
# What netCDF leaves where nothing was written, in variables that name no fill value.
# Like the netCDF library, we take every value of a byte for real.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "i8": -(2**63) + 2}
_DEFAULT_FILLS |= {"u2": 65535, "u4": 2**32 - 1, "u8": 2**64 - 2}
_FLOAT_FILL = 9.969209968386869e36
_NOT_A_TIME = -(2**63)  # as xarray saves a missing time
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


@cache
def stored_name(name: str, group: str, spelling: str) -> str:
    """The path in a file of a product's variable; empty if that spelling has no place for it."""
    name = name.removeprefix("@").removeprefix(f"{group}/" if group else "")
    outside = name.startswith("/")
    full = name[1:] if outside else f"{group}/{name}".lstrip("/")
    if spelling == "as_is":
        return full
    if spelling in ("_", "__", ".", "__leading"):
        return "__" * (spelling == "__leading") + full.replace("/", spelling[:2])
    if outside:  # it would be taken for its namesake at 1 Hz
        return ""
    if spelling == "bare":
        return name.rpartition("/")[2]
    return name.replace("/", "_") if spelling == "top_dropped_" else name


class NetcdfFile(ABC):
    """Names are paths below `group`, or from the root if they start with a slash.

    `@name` is, record by record, the variable that the flag `name` gives in its flag_meanings.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.group, self.spelling = "", "as_is"
        self.length_units = "m"  # of variables that state none
        self.steps: dict[str, float] = {}  # the resolution of each variable read, as last returned

    def _full(self, name: str) -> str:
        return stored_name(name, self.group, self.spelling)

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def attribute(self, key: str, name: str | None = None) -> Any:
        """An attribute of a variable or of the file; None if there is none."""

    @abstractmethod
    def raw(self, name: str) -> Array:
        """A variable as it is stored."""

    @abstractmethod
    def _list(self) -> dict[str, tuple[int, ...]]: ...

    @abstractmethod
    def close(self) -> None: ...

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Every variable by its whole path. Listing them is slow, so ordinary files are spared."""
        return self._list()

    def text(self, key: str, name: str | None = None) -> str:
        """An attribute as text; empty if there is none."""
        value = self.attribute(key, name)
        return "" if value is None else str(value).strip()

    def unpacked(self, name: str) -> Array:
        """A variable in its own units. Valid ranges are ignored: many do not fit their type."""
        raw = self.raw(name)
        if raw.dtype.kind not in "iufb":
            raise UnreadableFileError(self.path, f"its '{name}' holds text; save it as numbers")
        missing = self._missing(name, raw)
        if raw.dtype.kind == "i" and self.text("_Unsigned", name).lower() == "true":
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        values = raw.astype(np.float64)
        values[missing] = np.nan
        step = 0.0 if raw.dtype.kind == "f" else 1.0
        if raw.dtype.kind == "f" and raw.itemsize < 8:
            largest = np.fmax.reduce(np.abs(values), axis=None, initial=0)
            step = float(np.spacing(raw.dtype.type(largest)))
        if (scale := self.attribute("scale_factor", name)) is not None:
            # Through its text, a float32 0.0001 becomes the 0.0001 that was meant.
            values *= float(str(scale))
            step *= abs(float(str(scale)))
        if (offset := self.attribute("add_offset", name)) is not None:
            values += float(str(offset))
        self.steps[name] = step
        return values

    def _missing(self, name: str, raw: Array) -> Array:
        is_float, kind = raw.dtype.kind == "f", raw.dtype.str[1:]
        fill = self.attribute("_FillValue", name)
        if fill is None:
            fill = _FLOAT_FILL if kind in ("f4", "f8") else _DEFAULT_FILLS.get(kind)
        missing = np.isinf(raw) if is_float else kind == "i8" and raw == _NOT_A_TIME
        for marker in (fill, self.attribute("missing_value", name)):
            for one in _numbers(marker):
                missing = missing | (raw == (raw.dtype.type(one) if is_float else one))
        return np.asarray(missing)

    def scaled(self, name: str, factor: float) -> Array:
        """A variable times the factor to the units that we want."""
        values = self.unpacked(name)
        if factor != 1:
            values *= factor
            self.steps[name] *= factor
        return values

    def values(self, name: str) -> Array:
        """A length in metres."""
        if name.startswith("@"):
            return self._selected(name)
        units = self.text("units", name)
        factor = length_factor(self.length_units if units in ("", "1") else units)
        if factor is None:
            raise UnreadableFileError(
                self.path,
                f"its '{name}' is in '{units}', which is no unit of length that hpcalt knows; "
                "give it in m, cm or mm",
            )
        return self.scaled(name, factor)

    def meanings(self, flag: str) -> dict[str, int]:
        """The code of each word of a flag's flag_meanings; nothing if they do not pair off."""
        words = self.text("flag_meanings", flag).split()
        stated = self.attribute("flag_values", flag) if words else None
        codes = range(len(words)) if stated is None else _numbers(stated)
        return dict(zip(words, map(int, codes), strict=True)) if len(codes) == len(words) else {}

    def _selected(self, flag: str) -> Array:
        choice = self.unpacked(flag)
        values = np.full(choice.shape, np.nan)
        self.steps[flag] = 0.0
        for name, code in self.meanings(flag).items():
            if np.any(choice == code) and self.has(name):
                np.copyto(values, self.values(name.lstrip("@")), where=choice == code)
        return values

    def time_s(self, name: str, default_units: str = "") -> Array:
        """A CF time variable in seconds since 1990."""
        calendar = self.text("calendar", name).lower() or "standard"
        units = self.text("units", name)
        if default_units and "since" not in units.lower():
            units = default_units
        try:
            seconds, to_epoch_s = time_scale(units, calendar)
        except ValueError as error:
            remedy = f"mend its variable '{name}'" + ", or set input.time_units" * (
                "since" not in units.lower()
            )
            raise UnreadableFileError(self.path, f"{error}; {remedy}") from error
        return self.scaled(name, seconds) - to_epoch_s


def _numbers(attribute: Any) -> Any:
    """The numbers of an attribute, also of one written as text such as "0b, 1b" or "-999"."""
    if isinstance(attribute, str):
        return [float(n) for n in re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", attribute)]
    return attribute if isinstance(attribute, np.ndarray) else [attribute] * (attribute is not None)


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
