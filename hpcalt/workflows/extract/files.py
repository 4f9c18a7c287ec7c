"""Write an extract as netCDF or CSV, a block of cycles or maps at a time."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np
import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.atomic import replacing
from hpcalt.formats.netcdf_output import Variable, define
from hpcalt.formats.results.csv_table import PROVENANCE, comment_lines
from hpcalt.geometry.timescale import EPOCH, SECONDS_UNITS
from hpcalt.parallel.progress import shown
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.store.finished_run import check_not_a_result, stoppable

CELLS_AT_ONCE = 2**18
_HEIGHTS = ("sla", "sea_level", "ssh", "difference")
_FIRST_COLUMNS = ("time", "time_ascending", "time_descending", "latitude", "longitude")
_IN_CSV_HEADING = (
    "title",
    "mission",
    "missions",
    "selection",
    "distance_km",
    "distance_to",
    "zero_level",
)
_DECIMALS = {"m": 4, "m s-1": 4, "m/s": 4, "km": 3, "degrees_north": 6, "degrees_east": 6}


def check_output(path: Path) -> None:
    """Refuse a name that says no format, or that belongs to a run."""
    check_not_a_result(path)
    if path.suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"{path}: end its name in .nc or .csv, to choose the format")


def write_extract(dataset: xr.Dataset, path: Path) -> None:
    """Replace a file, in the format that its name ends in."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        if path.suffix.lower() == ".nc":
            _write_netcdf(dataset, temporary)
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                write_csv(dataset, file)


def _heights(dataset: xr.Dataset) -> xr.DataArray:
    return next(dataset[name] for name in _HEIGHTS if name in dataset)


def blocks(dataset: xr.Dataset) -> Iterator[tuple[slice, xr.Dataset]]:
    """Parts along the first axis that are small enough to load."""
    heights = _heights(dataset)
    step = max(CELLS_AT_ONCE // math.prod(heights.shape[1:]), 1)
    for first in stoppable(shown(Team(), "extract", range(0, len(heights), step))):
        part = slice(first, first + step)
        yield part, dataset.isel({heights.dims[0]: part})


def _stored(values: Array) -> Array:
    if values.dtype.kind != "M":
        return values
    return (values - np.datetime64(EPOCH)) / np.timedelta64(1, "s")


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    axis, variables = _heights(dataset).dims[0], {}
    for name, item in dataset.variables.items():
        about: dict[str, Any] = dict(item.attrs)
        dtype = "f8" if item.dtype.kind == "M" else item.dtype.str[1:]
        if item.dtype.kind == "M":
            about |= {"units": SECONDS_UNITS, "calendar": "standard"}
        beside = [str(key) for key in dataset[name].coords if key not in dataset.dims]
        if name in dataset.data_vars and beside:
            about["coordinates"] = " ".join(beside)
        complete = dtype[0] != "f" or (name in dataset.coords and item.ndim < 2)
        later = axis in item.dims and (item.ndim > 1 or axis == "crossover")
        values = None if later else _stored(item.values)
        dimensions = tuple(map(str, item.dims))
        variables[str(name)] = Variable(
            dtype, dimensions, about, None if complete else np.nan, values
        )
    define(path, {str(k): n for k, n in dataset.sizes.items()}, variables, dataset.attrs)
    with h5py.File(path, "r+", locking=False) as file:
        for part, block in blocks(dataset):
            for name in (name for name, variable in variables.items() if variable.values is None):
                file[name][part] = _stored(block[name].values)


def rows_of(block: xr.Dataset, empty_too: bool) -> dict[str, Array]:
    """Every variable as a column, with a row for each height, or for each cell if `empty_too`."""
    heights = _heights(block)
    wanted = np.isfinite(heights.values) | empty_too
    return {
        name: block[name].variable.set_dims(dict(heights.sizes)).values[wanted]
        for name in _column_names(block)
    }


def _column_names(dataset: xr.Dataset) -> list[str]:
    first = [name for name in _FIRST_COLUMNS if name in dataset.variables]
    names = [*first, _heights(dataset).name, *dataset.coords, *dataset.data_vars]
    return list(dict.fromkeys(map(str, names)))


def _heading(dataset: xr.Dataset) -> dict[str, Any]:
    """What a reader of a CSV file needs: its origin, its units, and the meaning of its codes."""
    keys = (*_IN_CSV_HEADING, *PROVENANCE)
    about = {key: dataset.attrs[key] for key in keys if key in dataset.attrs}
    described = {name: dataset[name].attrs for name in _column_names(dataset)}
    units = {name: given.get("units", "1") for name, given in described.items()}
    about["units"] = " ".join(f"{n}={u.replace(' ', '.')}" for n, u in units.items() if u != "1")
    for name, given in described.items():
        if "flag_meanings" in given:
            pairs = zip(np.ravel(given["flag_values"]), given["flag_meanings"].split(), strict=True)
            about[f"{name}_codes"] = " ".join(f"{code}={meaning}" for code, meaning in pairs)
    if "flagword" in described:
        about["flagword_codes"] = described["flagword"]["comment"]
    if "mission" in described:
        about["mission_codes_from_0"] = described["mission"]["flag_meanings"]
    return about


def write_csv(dataset: xr.Dataset, file: TextIO) -> None:
    """One row for each height. A series also has a row for each time without one."""
    file.write(comment_lines(_heading(dataset)) + ",".join(_column_names(dataset)) + "\n")
    for _, block in blocks(dataset):
        columns = rows_of(block, empty_too=_heights(dataset).ndim == 1)
        for name, values in columns.items():
            if values.dtype.kind == "M":
                rounded: Array = values + np.timedelta64(500, "ms")
                columns[name] = np.datetime_as_string(rounded, "s")
            elif decimals := _DECIMALS.get(dataset[name].attrs.get("units", "")):
                columns[name] = values.astype(np.float64).round(decimals) + 0.0
        # All cells are numbers and times, so the fast writer is safe from formulas.
        table = xr.Dataset({name: ("row", values) for name, values in columns.items()})
        table.to_dataframe().to_csv(file, header=False, index=False, lineterminator="\n")
