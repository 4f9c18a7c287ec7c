"""tpjaos.nc and tpjaos.mat, which hold the same values. docs/export.md describes them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.atomic import check_ours, replacing
from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, Variable, counter, define
from hpcalt.formats.results import mat_file
from hpcalt.records import Array

ROWS, TRACKS = 3375, 254
_PLANE = ("track", "row")


def _field(long_name: str, units: str, **more: str) -> Variable:
    about = {"long_name": long_name, "units": units, "coordinates": "lat lon", **more}
    return Variable("f8", _PLANE, about, np.nan)


_VARIABLES = {
    "cycle": counter("i4", ("cycle",), "repeat cycle, from the ascending equator crossing"),
    "num": Variable(
        "f8", ("cycle",), {"long_name": "cycle start as a MATLAB datenum", "units": "day"}
    ),
    "dnum": _field("time after the cycle start", "day"),
    "lat": Variable("f8", _PLANE, LATITUDE),
    "lon": Variable("f8", _PLANE, LONGITUDE),
    "atd": _field("distance along the track from its southern end", "km"),
    "dfc": _field("distance from the coast", "km"),
    "depth": _field("depth of the sea, negative on land", "km"),
    "mss": _field("height above the T/P ellipsoid from which ssh is measured", "cm"),
    "ssh": replace(
        _field(
            "sea surface height anomaly", "cm", standard_name="sea_surface_height_above_sea_level"
        ),
        dtype="f4",
        dimensions=("cycle", *_PLANE),
    ),
}


def write(
    folder: Path,
    fields: Mapping[str, Array],
    cycles_cm: Iterable[Array],
    attributes: Mapping[str, Any],
    mat_version: str,
) -> str:
    """Write both files in one reading of the cycles. Returns the MAT version that was used."""
    shape = (len(fields["cycle"]), TRACKS, ROWS)
    about = "\n".join(
        f"{key}: {value}" for key, value in attributes.items() if key != "Conventions"
    )
    small = {"about": about, **{name: fields[name] for name in _VARIABLES if name != "ssh"}}
    fits = mat_file.fits_v5(small, shape)  # type: ignore[arg-type]
    if mat_version == "5" and not fits:
        raise InputError(f"{shape[0]} cycles pass the 2 GB of MAT v5; use --mat-version 7.3")
    version = mat_version if mat_version != "auto" else "5" if fits else "7.3"
    paths = [folder / "tpjaos.nc", folder / "tpjaos.mat"]
    check_ours(paths)
    folder.mkdir(parents=True, exist_ok=True)
    writing = mat_file.writing_v5 if version == "5" else mat_file.writing_v73
    variables = {name: replace(v, values=fields.get(name)) for name, v in _VARIABLES.items()}
    with replacing(paths[0]) as netcdf_path, replacing(paths[1]) as mat_path:
        define(
            netcdf_path, dict(zip(("cycle", *_PLANE), shape, strict=True)), variables, attributes
        )
        with (
            h5py.File(netcdf_path, "r+", locking=False) as netcdf,
            writing(mat_path, "tpjaos", small, "ssh", shape) as append,  # type: ignore[arg-type]
        ):
            for cycle, ssh_cm in enumerate(cycles_cm):
                netcdf["ssh"][cycle] = ssh_cm
                append(ssh_cm)
    return version
