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
_HEIGHTS = ("sla", "sea_level", "ssh")
_IN_CSV_HEADING = ("title", "mission", "selection", "distance_km", "zero_level")
_DECIMALS = {"m": 4, "km": 3, "degrees_north": 6, "degrees_east": 6}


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


def _blocks(dataset: xr.Dataset) -> Iterator[tuple[slice, xr.Dataset]]:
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
        values = None if item.ndim > 1 and axis in item.dims else _stored(item.values)
        dimensions = tuple(map(str, item.dims))
        variables[str(name)] = Variable(
            dtype, dimensions, about, None if complete else np.nan, values
        )
    define(path, {str(k): n for k, n in dataset.sizes.items()}, variables, dataset.attrs)
    with h5py.File(path, "r+", locking=False) as file:
        for part, block in _blocks(dataset):
            for name in (name for name, variable in variables.items() if variable.values is None):
                file[name][part] = _stored(block[name].values)


def write_csv(dataset: xr.Dataset, file: TextIO) -> None:
    """One row for each height. A series also has a row for each time without one."""
    heights = _heights(dataset)
    first = [n for n in ("time", "latitude", "longitude", heights.name) if n in dataset.variables]
    names = list(dict.fromkeys([*first, *dataset.coords, *dataset.data_vars]))
    units = {name: dataset[name].attrs.get("units", "") for name in names}
    about = {
        key: dataset.attrs[key] for key in (*_IN_CSV_HEADING, *PROVENANCE) if key in dataset.attrs
    }
    about["units"] = " ".join(f"{name}={unit}" for name, unit in units.items() if unit in _DECIMALS)
    if "mission" in dataset:
        about["mission_codes_from_0"] = dataset["mission"].attrs["flag_meanings"]
    file.write(comment_lines(about) + ",".join(map(str, names)) + "\n")
    for _, block in _blocks(dataset):
        sizes = dict(block[heights.name].sizes)
        wanted = np.isfinite(block[heights.name].values) | (heights.ndim == 1)
        columns = {}
        for name in names:
            values = block[name].variable.set_dims(sizes).values[wanted]
            if values.dtype.kind == "M":
                values = np.datetime_as_string(values + np.timedelta64(500, "ms"), "s")
            elif units[name] in _DECIMALS:
                values = values.astype(np.float64).round(_DECIMALS[units[name]]) + 0.0
            columns[name] = ("row", values)
        # All cells are numbers and times, so the fast writer is safe from formulas.
        xr.Dataset(columns).to_dataframe().to_csv(
            file, header=False, index=False, lineterminator="\n"
        )
