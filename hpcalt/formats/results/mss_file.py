"""The mean sea surface as a CF netCDF-4 grid. docs/mean-sea-surface.md describes it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import (
    LATITUDE,
    LONGITUDE,
    Variable,
    attribute,
    define,
    metres,
    open_output,
)
from hpcalt.geometry.ellipsoid import ELLIPSOIDS
from hpcalt.records import Array

TITLE = "Mean sea surface"
EXTRAPOLATED = np.float32(999.999)
_GRID = ("latitude", "longitude")


def create(path: Path, latitude: Array, longitude: Array, about: Mapping[str, Any]) -> None:
    """Define the file, for the ranks to fill."""

    def grid(long_name: str, **more: str) -> Variable:
        variable = metres(_GRID, long_name)
        return replace(variable, attributes={**variable.attributes, "grid_mapping": "crs", **more})

    axis_m, flattening = ELLIPSOIDS["topex"]
    ellipsoid = {
        "long_name": "the TOPEX/Poseidon ellipsoid",
        "grid_mapping_name": "latitude_longitude",
        "semi_major_axis": axis_m,
        "inverse_flattening": 1 / flattening,
    }
    variables = {
        "latitude": Variable("f8", _GRID[:1], LATITUDE | {"axis": "Y"}, None, latitude),
        "longitude": Variable("f8", _GRID[1:], LONGITUDE | {"axis": "X"}, None, longitude),
        "crs": Variable("i4", (), ellipsoid, None, np.array(0)),
        "mss": grid(
            "mean sea surface above the T/P ellipsoid",
            standard_name="sea_surface_height_above_reference_ellipsoid",
            ancillary_variables="mss_error",
        ),
        "mss_error": grid(
            "formal error of mss", comment="999.999 where mss is extrapolated toward land"
        ),
        "geoid": grid(
            "EGM96 above the T/P ellipsoid, as removed and restored",
            standard_name="geoid_height_above_reference_ellipsoid",
        ),
        "signal_std": grid("standard deviation of the signal's covariance"),
        "signal_scale": grid("scale of the signal's covariance", units="km"),
    }
    dimensions = {"latitude": len(latitude), "longitude": len(longitude)}
    define(path, dimensions, variables, {**about, "ellipsoid": "topex"})


def check_replaceable(path: Path) -> None:
    """Refuse an output name that holds anything but an earlier mean sea surface of ours."""
    if not path.exists():
        return
    refusal = (
        f"{path}: it exists and is not a mean sea surface of hpcalt; choose another file with -o"
    )
    try:
        with open_output(path) as file:
            title = attribute(file, "title")
    except InputError as error:
        raise InputError(refusal) from error
    if title != TITLE:
        raise InputError(refusal)


def read(path: Path) -> dict[str, Array]:
    """The axes, `mss`, `mss_error` and `geoid`."""
    with open_output(path) as file:
        return {name: file[name][:] for name in (*_GRID, "mss", "mss_error", "geoid")}
