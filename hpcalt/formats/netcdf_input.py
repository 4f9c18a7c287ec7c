"""Read a few variables of a netCDF file quickly, as float64 in metres and seconds.

Opening a netCDF-4 file through the netCDF library visits all its hundreds of variables, which costs
several times as much as reading the twenty that we need. So those files are read as plain HDF5.
"""

import re
import warnings
from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.source import check_count
from hpcalt.geometry.timescale import EPOCH
from hpcalt.records import Array

HDF5_MAGIC, CLASSIC_MAGIC = b"\x89HDF\r\n\x1a\n", b"CDF"
AXIS_ATTRIBUTES = ("ellipsoid_axis", "ellipsoid_semi_major_axis", "semi_major_ellipsoid_axis")
_METRES = {"mm": 1e-3, "millimeter": 1e-3, "millimetre": 1e-3, "km": 1e3, "kilometer": 1e3}
_METRES |= {"cm": 1e-2, "centimeter": 1e-2, "centimetre": 1e-2, "m": 1.0}
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("nanosecond nanosec ns", 1e-9),
        ("microsecond microsec us", 1e-6),
        ("millisecond millisec msec ms", 1e-3),
        ("second sec s", 1.0),
        ("minute min", 60.0),
        ("hour hr h", 3600.0),
        ("day d", 86400.0),
    )
    for name in names.split()
}
# What netCDF leaves where nothing was written, in variables that name no fill value.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36}
_DEFAULT_FILLS["f8"] = _DEFAULT_FILLS["f4"]


def _plain(value: Any) -> Any:
    """An attribute as a str, a numpy scalar or an array."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.reshape(())[()]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def metres_per(units: Any, default: str = "m") -> float:
    """The factor to metres of a unit of length; 1 for any other unit."""
    name = default if units is None else str(units).strip().lower()
    return _METRES.get(name.removesuffix("s") if len(name) > 3 else name, 1.0)


@cache
def time_scale(units: str, calendar: str) -> tuple[float, float]:
    """Seconds per unit, and the seconds from the CF reference date to 1990-01-01."""
    import cftime

    match = re.fullmatch(r"\s*(\w+)\s+since\s+(.+)", units, re.IGNORECASE)
    name = match[1].lower() if match else ""
    seconds = _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))
    if not match or seconds is None:
        raise ValueError(f"the time units '{units}' are not of the form 'seconds since DATE'")
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise ValueError(f"the calendar '{calendar}' is not the one that satellites keep")
    return seconds, float(cftime.date2num(EPOCH, f"seconds since {match[2]}", calendar))


class NetcdfFile(ABC):
    """Names are paths below `group`, or from the root if they start with a slash.

    `@name` is, record by record, the variable that the flag `name` gives in its flag_meanings.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.group = ""
        self.length_units = "m"

    def _full(self, name: str) -> str:
        name = name.removeprefix("@")
        return name[1:] if name.startswith("/") else f"{self.group}/{name}".lstrip("/")

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def attribute(self, key: str, name: str | None = None) -> Any:
        """An attribute of a variable or of the file; None if there is none."""

    @abstractmethod
    def raw(self, name: str) -> Array:
        """A variable as it is stored."""

    @abstractmethod
    def close(self) -> None: ...

    def unpacked(self, name: str) -> Array:
        """A variable in its own units. Valid ranges are ignored: many do not fit their type."""
        raw = self.raw(name)
        fill = self.attribute("_FillValue", name)
        if fill is None:
            fill = _DEFAULT_FILLS.get(raw.dtype.str[1:])
        values = raw.astype(np.float64)
        for marker in (fill, self.attribute("missing_value", name)):
            if marker is not None and not isinstance(marker, str):
                for one in np.ravel(marker):
                    values[raw == (raw.dtype.type(one) if raw.dtype.kind == "f" else one)] = np.nan
        if raw.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        if (scale := self.attribute("scale_factor", name)) is not None:
            # Through its text, a float32 0.0001 becomes the 0.0001 that was meant.
            values *= float(str(scale))
        if (offset := self.attribute("add_offset", name)) is not None:
            values += float(str(offset))
        return values

    def values(self, name: str) -> Array:
        """A variable with lengths in metres."""
        if name.startswith("@"):
            return self._selected(name)
        values = self.unpacked(name)
        factor = metres_per(self.attribute("units", name), self.length_units)
        return values if factor == 1 else values * factor

    def _selected(self, flag: str) -> Array:
        choice = self.unpacked(flag)
        values = np.full(choice.shape, np.nan)
        names = str(self.attribute("flag_meanings", flag)).split()
        for code, name in zip(np.ravel(self.attribute("flag_values", flag)), names, strict=True):
            if np.any(choice == code) and self.has(name):
                np.copyto(values, self.values(name.lstrip("@")), where=choice == code)
        return values

    def time_s(self, name: str, default_units: str = "") -> Array:
        """A CF time variable in seconds since 1990."""
        calendar = str(self.attribute("calendar", name) or "standard").lower()
        units = str(self.attribute("units", name))
        if default_units and "since" not in units.lower():
            units = default_units
        try:
            seconds, to_epoch_s = time_scale(units, calendar)
        except ValueError as error:
            raise UnreadableFileError(self.path, f"{error}; mend its variable '{name}'") from error
        return self.unpacked(name) * seconds - to_epoch_s


def open_hdf5(path: Path) -> h5py.File:
    """Open a file to read, with locks if it can be and else without.

    HDF5 opens a file twice only with the same locking, and a Python user may hold it open already.
    """
    try:
        return h5py.File(path, "r")
    except OSError:
        return h5py.File(path, "r", locking=False)


class _Hdf5File(NetcdfFile):
    def __init__(self, path: Path, content: bytes | None) -> None:
        super().__init__(path)
        self._datasets: dict[str, Any] = {}
        if content is None:
            self._file = open_hdf5(path).id
        else:
            self._file = h5py.h5f.open_file_image(content)

    def _dataset(self, name: str) -> Any:
        full = self._full(name)
        if full not in self._datasets:
            key = full.encode()
            self._datasets[full] = h5py.h5d.open(self._file, key) if key in self._file else None
        return self._datasets[full]

    def has(self, name: str) -> bool:
        return self._dataset(name) is not None

    def attribute(self, key: str, name: str | None = None) -> Any:
        owner = self._file if name is None else self._dataset(name)
        if not h5py.h5a.exists(owner, key.encode()):
            return None
        attribute = h5py.h5a.open(owner, key.encode())
        shape = attribute.shape
        if shape is None:
            return ""
        value = np.empty(shape, attribute.dtype)
        attribute.read(value)
        return _plain(value)

    def raw(self, name: str) -> Array:
        dataset = self._dataset(name)
        shape = dataset.shape
        check_count(self.path, int(np.prod(shape, dtype=object)))
        values = np.empty(shape, dataset.dtype)
        if values.size:
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        return values

    def close(self) -> None:
        self._datasets.clear()
        self._file.close()


class _ClassicFile(NetcdfFile):
    def __init__(self, path: Path, content: bytes | None) -> None:
        import netCDF4

        super().__init__(path)
        # From a file on disk, the library would read zeros beyond a cut. From memory it refuses.
        with warnings.catch_warnings(action="error"):
            self._file = netCDF4.Dataset("memory", memory=content or path.read_bytes())
        self._file.set_auto_maskandscale(False)
        for variable in list(self._file.variables.values())[-1:]:
            try:
                if variable.size:
                    variable[(-1,) * variable.ndim]
            except (RuntimeError, OSError, IndexError) as error:
                self.close()
                raise UnreadableFileError(path, "it is cut short; fetch it again") from error

    def has(self, name: str) -> bool:
        return self._full(name) in self._file.variables

    def attribute(self, key: str, name: str | None = None) -> Any:
        owner = self._file if name is None else self._file.variables[self._full(name)]
        return _plain(owner.getncattr(key)) if key in owner.ncattrs() else None

    def raw(self, name: str) -> Array:
        variable = self._file.variables[self._full(name)]
        check_count(self.path, variable.size)
        return np.asarray(variable[...])

    def close(self) -> None:
        self._file.close()


def open_netcdf(path: Path, start: bytes, content: bytes | None) -> NetcdfFile:
    """Open a file that begins with `start`, from `content` if it has been read already."""
    return (_Hdf5File if start.startswith(HDF5_MAGIC) else _ClassicFile)(path, content)
