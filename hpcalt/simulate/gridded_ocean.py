"""True sea level from a user's maps, linear between their nodes in latitude, longitude and time."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcalt.errors import InputError
from hpcalt.simulate.clock import to_datetime, to_seconds

_USUAL_NAMES = ("sla", "sea_level", "ssha", "adt", "zos", "ssh")
_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"cm": 0.01, "mm": 1e-3}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_HELD_BYTES = 2**31  # of maps; the Pathfinder writer goes through all of them for each revolution
_LEAST_WEIGHT = 0.5  # of the nodes around a sample, for those that have a value


class GriddedOcean:
    """Maps along CF axes in any order and direction. Each map is read when it is first needed."""

    def __init__(self, path: str, variable: str | None) -> None:
        self._path = path
        with self._open() as file:
            field = self._find_field(file, variable)
            self._name, self._metres = field.name, self._unit_m(field)
            self._kinds = [_axis_kind(file, name) for name in field.dimensions]
            axes = dict(zip(self._kinds, field.dimensions, strict=True))
            values = {kind: self._axis(file[axes[kind]], kind) for kind in "TYX"}
        self._orders = {kind: np.argsort(axis, kind="stable") for kind, axis in values.items()}
        self.time_s, self._latitude, self._longitude = (values[k][self._orders[k]] for k in "TYX")
        steps = np.diff(self._longitude)
        self._periodic = 360 - np.ptp(self._longitude) < 1.5 * steps.max()
        map_bytes = 4 * self._latitude.size * self._longitude.size
        self._map = lru_cache(max(2, _HELD_BYTES // map_bytes))(self._read_map)

    @property
    def period_s(self) -> tuple[float, float]:
        """From the start of the first map to the end of the last: half a step beyond each."""
        time_s = self.time_s
        return 1.5 * time_s[0] - 0.5 * time_s[1], 1.5 * time_s[-1] - 0.5 * time_s[-2]

    @property
    def region(self) -> tuple[float, float, float, float] | None:
        """West, east, south and north of the nodes; None if they go round the globe."""
        if self._periodic:
            return None
        return (*self._longitude[[0, -1]].tolist(), *self._latitude[[0, -1]].tolist())

    def describe_period(self) -> str:
        return "{:%Y-%m-%d} to {:%Y-%m-%d}".format(*map(to_datetime, self.period_s))

    def __call__(
        self, latitude: np.ndarray, longitude: np.ndarray, time_s: np.ndarray
    ) -> np.ndarray:
        """Metres; NaN on the maps' land and ice, and beyond their edges or their period."""
        meridians = self._longitude
        longitude = (longitude - meridians[0]) % 360 + meridians[0]
        if self._periodic and meridians[-1] < meridians[0] + 360:
            meridians = np.append(meridians, meridians[0] + 360)
        first_s, last_s = self.period_s
        inside = (time_s >= first_s) & (time_s <= last_s) & (longitude <= meridians[-1])
        inside &= (latitude >= self._latitude[0]) & (latitude <= self._latitude[-1])
        row, north = _place(self._latitude, latitude)
        column, east = _place(meridians, longitude)
        moment, later = _place(self.time_s, time_s)
        result_m = np.full(time_s.size, np.nan)
        for k in np.unique(moment[inside]):
            at = np.flatnonzero(inside & (moment == k))
            total_m, weights = np.zeros((2, at.size))
            for t, y, x in np.ndindex(2, 2, 2):
                node_m = self._map(k + t)[row[at] + y, (column[at] + x) % self._longitude.size]
                weight = np.isfinite(node_m).astype(float)
                for upper, share in ((t, later), (y, north), (x, east)):
                    weight *= share[at] if upper else 1 - share[at]
                total_m += weight * np.nan_to_num(node_m)
                weights += weight
            result_m[at] = total_m / np.where(weights >= _LEAST_WEIGHT, weights, np.nan)
        return result_m

    def _open(self) -> netCDF4.Dataset:
        try:
            return netCDF4.Dataset(self._path)
        except OSError as error:
            raise self._refusal(error.strerror or str(error), "name a netCDF file") from error

    def _read_map(self, k: int) -> np.ndarray:
        where = {"T": self._orders["T"][k], "Y": slice(None), "X": slice(None)}
        with self._open() as file:
            values = file[self._name][tuple(where.get(kind, 0) for kind in self._kinds)]
        map_m = np.ma.filled(values.astype(np.float32), np.nan) * np.float32(self._metres)
        if self._kinds.index("X") < self._kinds.index("Y"):
            map_m = map_m.T
        return map_m[np.ix_(self._orders["Y"], self._orders["X"])]

    def _find_field(self, file: netCDF4.Dataset, wanted: str | None) -> Any:
        def is_cube(variable: Any) -> bool:
            long = (name for name in variable.dimensions if len(file.dimensions[name]) > 1)
            return sorted(_axis_kind(file, name) for name in long) == ["T", "X", "Y"]

        cubes = [name for name, variable in file.variables.items() if is_cube(variable)]
        if not cubes:
            raise self._refusal(
                "it has no variable along time, latitude and longitude",
                "give one file with two maps or more (`cdo mergetime` joins daily ones)",
            )
        usual = [name for name in _USUAL_NAMES if name in cubes]
        name = wanted or next(iter(usual or (cubes if len(cubes) == 1 else ())), None)
        if name not in cubes:
            cause = f"it has no maps named {wanted!r}" if wanted else "it has several kinds of maps"
            raise self._refusal(cause, f"set ocean_variable to one of {', '.join(cubes)}")
        return file[name]

    def _unit_m(self, field: Any) -> float:
        units = str(getattr(field, "units", "")).strip()
        if units.lower() not in _METRES:
            cause = f"{field.name} is in {units!r}" if units else f"{field.name} has no units"
            raise self._refusal(cause, "give it the units m, cm or mm")
        return _METRES[units.lower()]

    def _axis(self, axis: Any, kind: str) -> np.ndarray:
        values = np.ma.filled(axis[:].astype(float), np.nan)
        if not np.isfinite(values).all() or np.unique(values).size < values.size:
            raise self._refusal(f"{axis.name} has missing or repeated values", "mend that axis")
        if kind == "X":
            return np.unwrap(values, period=360)
        if kind == "Y":
            return values
        calendar = getattr(axis, "calendar", "standard").lower()
        try:
            if calendar not in _CALENDARS:
                raise ValueError(f"its calendar is {calendar}")
            dates = netCDF4.num2date(values, axis.units, calendar, False, True)
        except ValueError as error:
            raise self._refusal(
                f"{axis.name} cannot be read as real dates ({error})",
                "give it units such as 'days since 1950-01-01' on the standard calendar",
            ) from error
        return to_seconds(np.array(dates, "datetime64[us]"))

    def _refusal(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self._path}: this cannot be the true ocean: {cause}; {remedy}")


@lru_cache(maxsize=2)
def _opened(path: str, variable: str | None, _stamp: tuple[int, int]) -> GriddedOcean:
    return GriddedOcean(path, variable)


def gridded_ocean(path: str, variable: str | None) -> GriddedOcean:
    """The maps of a file, shared by all that ask for them while the file stays the same."""
    try:
        status = Path(path).stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path of ocean_file") from error
    return _opened(path, variable, (status.st_size, status.st_mtime_ns))


def _axis_kind(file: netCDF4.Dataset, name: str) -> str:
    """T, Y or X; empty for a dimension that is none of them."""
    if name not in file.variables:
        return ""
    units = str(getattr(file[name], "units", "")).lower()
    if " since " in units:
        return "T"
    if units.endswith(("north", "_n")) or name.lower() in ("lat", "latitude"):
        return "Y"
    return "X" if units.endswith(("east", "_e")) or name.lower() in ("lon", "longitude") else ""


def _place(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node before each value, and the share of the way to the next."""
    place = np.interp(values, axis, np.arange(axis.size))
    before = np.minimum(place.astype(np.intp), axis.size - 2)
    return before, place - before
