"""Define a CF netCDF-4 file on one rank, for all ranks to fill."""

import errno
import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.atomic import UNSUPPORTED
from hpcalt.formats.netcdf_input import open_hdf5
from hpcalt.geometry.timescale import SECONDS_UNITS
from hpcalt.records import Array
from hpcalt.retrying import patiently
from hpcalt.version import FORMAT_VERSION, VERSION

_METADATA_BYTES = 2**20
LATITUDE = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}


@dataclass(frozen=True)
class Variable:
    dtype: str
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    fill: float | None = None
    values: Array | None = field(default=None, repr=False)  # None if the ranks write it later


def metres(dimensions: tuple[str, ...], long_name: str, values: Array | None = None) -> Variable:
    """A length in float32, with NaN for missing."""
    return Variable("f4", dimensions, {"long_name": long_name, "units": "m"}, np.nan, values)


def times(dimensions: tuple[str, ...], long_name: str, values: Array | None = None) -> Variable:
    """A time in seconds since 1990, with NaN for missing."""
    about = {"long_name": long_name, "units": SECONDS_UNITS, "calendar": "standard"}
    return Variable("f8", dimensions, about, np.nan, values)


def counter(
    dtype: str, dimensions: tuple[str, ...], long_name: str, values: Array | None = None
) -> Variable:
    """A count or a serial number."""
    return Variable(dtype, dimensions, {"long_name": long_name, "units": "1"}, None, values)


def codes(
    dimensions: tuple[str, ...], long_name: str, names: tuple[str, ...], values: Array | None = None
) -> Variable:
    """One of `names`, by its position."""
    about = {"flag_values": np.arange(len(names), dtype="i1"), "flag_meanings": " ".join(names)}
    return Variable("i1", dimensions, {"long_name": long_name, **about}, None, values)


def cell_axis(
    name: str, axis: str, about: Mapping[str, str], centres: Array, width: float
) -> dict[str, Variable]:
    """A coordinate and its bounds, for which the file needs a dimension `bounds` of 2."""
    bounds, edges = f"{name}_bounds", np.add.outer(centres, (-width / 2, width / 2))
    return {
        name: Variable("f8", (name,), {**about, "axis": axis, "bounds": bounds}, None, centres),
        bounds: Variable("f8", (name, "bounds"), {}, None, edges),
    }


def provenance(title: str, settings: str, input_digest: str) -> dict[str, Any]:
    """The global attributes of every output. None depends on the clock or on the ranks."""
    return {
        "Conventions": "CF-1.8",
        "title": title,
        "source": "satellite radar altimetry",
        "history": f"written by hpcalt {VERSION}",
        "hpcalt_version": VERSION,
        "format_version": np.int32(FORMAT_VERSION),
        "settings": settings,
        "input_digest": input_digest,
    }


def define(
    path: Path,
    dimensions: Mapping[str, int],
    variables: Mapping[str, Variable],
    attributes: Mapping[str, Any],
) -> None:
    """Create a file with all its space reserved, so that a full disk shows here and not later."""
    import netCDF4

    sizes = (
        math.prod(dimensions[d] for d in v.dimensions) * int(v.dtype[1]) for v in variables.values()
    )
    if sum(sizes) + _METADATA_BYTES > shutil.disk_usage(path.parent).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
    try:
        with netCDF4.Dataset(path, "w") as file:
            file.set_fill_off()
            file.setncatts(dict(attributes))
            for name, size in dimensions.items():
                file.createDimension(name, size)
            for name, variable in variables.items():
                filled = all(dimensions[d] for d in variable.dimensions)
                stored = file.createVariable(
                    name,
                    variable.dtype,
                    variable.dimensions,
                    fill_value=variable.fill,
                    contiguous=filled,
                )
                stored.setncatts(dict(variable.attributes))
            file.set_auto_maskandscale(False)
            for name, variable in variables.items():
                if file[name].size and variable.values is not None:
                    file[name][...] = variable.values
                elif file[name].size:
                    file[name][(-1,) * len(variable.dimensions)] = 0  # makes HDF5 place it
    except RuntimeError as error:
        raise OSError(
            errno.EIO, f"it could not be written ({error}); is the quota full?", str(path)
        ) from error
    _reserve(path)


def _reserve(path: Path) -> None:
    if not hasattr(os, "posix_fallocate"):
        return
    with path.open("r+b") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                error.filename = str(path)
                raise


def open_output(path: Path) -> h5py.File:
    """Open one of hpcalt's netCDF-4 files to read, refusing a format from the future."""
    try:
        file = patiently(path, lambda: open_hdf5(path))
    except FileNotFoundError as error:
        raise InputError(
            f"{path}: there is no such file; name the output folder of a finished `hpcalt reprocess`"
        ) from error
    except OSError as error:
        raise InputError(
            f"{path}: it is damaged ({error}); run `hpcalt reprocess` again"
        ) from error
    version = attribute(file, "format_version")
    if version is None or version > FORMAT_VERSION:
        file.close()
        cause = "hpcalt did not write it" if version is None else "upgrade hpcalt to read it"
        raise InputError(f"{path}: its format version is {version}; {cause}")
    return file


def variables_of(path: Path, with_values: bool = False) -> dict[str, Variable]:
    """The variables of one of hpcalt's files as `define` takes them, to make another like it."""
    import netCDF4

    open_output(path).close()
    variables = {}
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        for name, stored in file.variables.items():
            about = {key: stored.getncattr(key) for key in stored.ncattrs()}
            fill, values = about.pop("_FillValue", None), stored[...] if with_values else None
            variables[name] = Variable(stored.dtype.str[1:], stored.dimensions, about, fill, values)
    return variables


def attribute(owner: h5py.HLObject, name: str) -> Any:
    """A netCDF attribute of one value as a Python str or number; None if there is none."""
    value = owner.attrs.get(name)
    if isinstance(value, h5py.Empty):
        return ""
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode() if isinstance(value, bytes) else value
