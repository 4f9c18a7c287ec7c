"""maps.nc, the result of `hpcalt map`, and its daily files. Both follow CMEMS's Level 4 layout."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.atomic import replacing
from hpcalt.formats.netcdf_output import (
    LATITUDE,
    LONGITUDE,
    Variable,
    attribute,
    define,
    open_output,
)
from hpcalt.geometry.timescale import DAY_S, to_text
from hpcalt.records import Array
from hpcalt.science.mapping.layout import Grid

NAME = "maps.nc"
DAILY = "daily"
DAILY_PATTERN = "dt_*_allsat_phy_l4_*_hpcalt.nc"
TITLE = "Daily sea level and geostrophic currents, by optimal interpolation"
STEP = 1e-4  # m, or m/s
MISSING = np.int32(-2147483647)
_DAYS_1950_TO_1990 = 14610
_VELOCITY = "surface_geostrophic_{}_sea_water_velocity"
_ANOMALY = "_assuming_sea_level_for_geoid"
# The long name, the standard name and the units. The last three need a mean topography.
_FIELDS = {
    "sla": ("sea level anomaly", "sea_surface_height_above_sea_level", "m"),
    "err_sla": ("formal error of sla", "sea_surface_height_above_sea_level standard_error", "m"),
    "ugosa": (
        "eastward geostrophic velocity anomaly",
        _VELOCITY.format("eastward") + _ANOMALY,
        "m/s",
    ),
    "vgosa": (
        "northward geostrophic velocity anomaly",
        _VELOCITY.format("northward") + _ANOMALY,
        "m/s",
    ),
    "adt": ("absolute dynamic topography", "sea_surface_height_above_geoid", "m"),
    "ugos": ("eastward geostrophic velocity", _VELOCITY.format("eastward"), "m/s"),
    "vgos": ("northward geostrophic velocity", _VELOCITY.format("northward"), "m/s"),
}


def names(with_topography: bool) -> list[str]:
    return list(_FIELDS)[: None if with_topography else 4]


def packed(values: Array) -> Array:
    return np.where(np.isfinite(values), np.rint(values / STEP), MISSING).astype(np.int32)


def _layout(
    grid: Grid, days: Array, with_topography: bool
) -> tuple[dict[str, int], dict[str, Variable]]:
    time = {"standard_name": "time", "long_name": "time", "axis": "T", "calendar": "standard"}
    time["units"] = "days since 1950-01-01 00:00:00"
    variables = {"time": Variable("f8", ("time",), time, None, days + _DAYS_1950_TO_1990)}
    for name, axis, about, centres in (
        ("latitude", "Y", LATITUDE, grid.latitude_deg),
        ("longitude", "X", LONGITUDE, grid.longitude_deg),
    ):
        bounds, edges = (
            f"{name[:3]}_bnds",
            np.add.outer(centres, np.array([-0.5, 0.5]) * grid.step_deg),
        )
        variables[name] = Variable(
            "f8", (name,), {**about, "axis": axis, "bounds": bounds}, None, centres
        )
        variables[bounds] = Variable("f8", (name, "nv"), {}, None, edges)
    for name in names(with_topography):
        described: dict[str, Any] = dict(
            zip(("long_name", "standard_name", "units"), _FIELDS[name], strict=True)
        )
        described |= {"scale_factor": STEP} | (
            {"ancillary_variables": "err_sla"} if name == "sla" else {}
        )
        variables[name] = Variable("i4", ("time", "latitude", "longitude"), described, int(MISSING))
    return {
        "time": len(days),
        "latitude": grid.shape[0],
        "longitude": grid.shape[1],
        "nv": 2,
    }, variables


def _coverage(days: Array) -> dict[str, str]:
    first, last = (to_text(day * DAY_S) + "Z" for day in days[[0, -1]])
    return {"time_coverage_start": first, "time_coverage_end": last}


def define_maps(
    path: Path, grid: Grid, days: Array, with_topography: bool, attributes: Mapping[str, Any]
) -> None:
    """Create the file, for the ranks to fill. `days` count from 1990."""
    define(path, *_layout(grid, days, with_topography), {**attributes, **_coverage(days)})


def daily_name(grid: Grid, day: float) -> str:
    date = to_text(day * DAY_S)[:10].replace("-", "")
    return DAILY_PATTERN.replace("*", "{}").format(
        "global" if grid.is_periodic else "regional", date
    )


class MapsFile:
    """The maps.nc of a folder. Close it, or use it with `closing`."""

    def __init__(self, folder: Path) -> None:
        self._file = open_output(folder / NAME)
        if "err_sla" not in self._file:
            self.close()
            raise InputError(f"{folder / NAME}: `hpcalt map` did not write this")
        self.days: Array = self._file["time"][:] - _DAYS_1950_TO_1990
        (south, north), (west, east) = (
            self._file[n][:].ravel()[[0, -1]] for n in ("lat_bnds", "lon_bnds")
        )
        step_deg = 180 / round(180 * len(self._file["latitude"]) / (north - south))
        self.grid = Grid.over(step_deg, west, east - west, south, north)
        self.attributes = {
            name: attribute(self._file, name) for name in self._file.attrs if name[0] != "_"
        }

    def read(self, name: str, number: int) -> Array:
        """One map in metres or m/s, with NaN where it has no value."""
        stored = self._file[name][number]
        return np.where(stored == MISSING, np.nan, stored * STEP)

    def write_day(self, number: int, path: Path) -> None:
        """One map as a compressed file of its own."""
        import netCDF4

        days = self.days[number : number + 1]
        dimensions, variables = _layout(self.grid, days, "adt" in self._file)
        with replacing(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
            file.setncatts(
                self.attributes
                | _coverage(days)
                | {"format_version": np.int32(self.attributes["format_version"])}
            )
            for name, size in dimensions.items():
                file.createDimension(name, None if name == "time" else size)
            for name, variable in variables.items():
                stored = file.createVariable(
                    name,
                    variable.dtype,
                    variable.dimensions,
                    "zlib",
                    complevel=1,
                    fill_value=variable.fill,
                )
                stored.setncatts(dict(variable.attributes))
                stored.set_auto_maskandscale(False)
                values = (
                    self._file[name][number : number + 1] if name in _FIELDS else variable.values
                )
                stored[...] = np.asarray(values)

    def close(self) -> None:
        self._file.close()
