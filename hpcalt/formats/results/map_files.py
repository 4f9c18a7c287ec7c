"""The maps as files: a CF cube for the whole mission, and one WOCE file per map."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, Variable, cell_axis, codes
from hpcalt.formats.packing import LAND, MISSING, pack_counts
from hpcalt.geometry.timescale import DAYS_UNITS, EPOCH
from hpcalt.records import Array
from hpcalt.science.gridding.products import BINS, Product
from hpcalt.science.gridding.tiles import Tile

STEP_M = 1e-3
WEIGHT_STEP = 0.1
_CUBE = ("time", "latitude", "longitude")


def cube_layout(
    product: Product, maps: range, window: Tile
) -> tuple[dict[str, int], dict[str, Variable]]:
    """The dimensions and variables of a cube. Land is missing there, and `land` tells it apart."""
    cells = window.finer(product.cells_per_degree)
    latitude_deg, longitude_deg = (
        (np.array(axis) + 0.5) * product.step_deg for axis in (cells.rows, cells.columns)
    )
    dimensions, variables = {"bounds": 2}, dict[str, Variable]()
    time = {"standard_name": "time", "long_name": "centre of the period", "units": DAYS_UNITS}
    for name, axis, about, centres, width in (
        (
            "time",
            "T",
            time | {"calendar": "standard"},
            product.centre_days(maps),
            product.period_days,
        ),
        ("latitude", "Y", LATITUDE, latitude_deg - 90, product.step_deg),
        ("longitude", "X", LONGITUDE, longitude_deg, product.step_deg),
    ):
        dimensions[name] = len(centres)
        variables |= cell_axis(name, axis, about, centres, width)
    height = {
        "standard_name": "sea_surface_height_above_sea_level",
        "long_name": "sea level anomaly",
        "units": "m",
        "scale_factor": STEP_M,
    }
    variables["sea_level"] = Variable("i2", _CUBE, height, MISSING)
    if product == BINS:
        count = {"long_name": "number of heights in the bin", "units": "1"}
        variables["bin_count"] = Variable("i2", _CUBE, count)
    else:
        weight = {
            "long_name": "sum of the Gaussian weights behind sea_level",
            "units": "1",
            "scale_factor": WEIGHT_STEP,
            "comment": "A height at the node and at the map's time weighs 1. The sum is rounded up, "
            "so it is 0 only where sea_level is missing. A small one means few or distant heights.",
        }
        variables["weight"] = Variable("i2", _CUBE, weight)
    variables["land"] = codes(_CUBE[1:], "over half of the cell is land", ("sea", "land"))
    return dimensions, variables


def pack_weights(weight: Array) -> Array:
    """Sums of weights as the cube holds them. One too great for 16 bits is held as the greatest."""
    steps = weight * np.float32(1 / WEIGHT_STEP)
    return np.ceil(np.minimum(steps, LAND - 1, out=steps), out=steps).astype(np.int16)


@dataclass(frozen=True)
class Cells:
    """The centres of a cube's cells, and which of them are land."""

    latitude_deg: Array
    longitude_deg: Array
    land: Array


def woce_name(product: Product, centre_day: float) -> str:
    """Such as ssh05d19921012.nc."""
    return f"{product.name}{EPOCH + timedelta(days=centre_day):%Y%m%d}.nc"


def woce_bytes(
    product: Product,
    centre_day: float,
    sea_level_mm: Array,
    cells: Cells,
    bin_count: Array | None,
    about: Mapping[str, Any],
) -> bytes:
    """One map as a file in the form of the WOCE version 3 grids (Zlotnicki and Beckley).

    `about` holds global attributes, among them `zero_level`, `instrument` and `max_abs_anomaly_m`.
    """
    from scipy.io import netcdf_file

    centre = EPOCH + timedelta(days=centre_day)
    half = timedelta(days=product.period_days / 2)
    first, last = centre - half, centre + half - timedelta(seconds=1)
    resolution = f"{product.step_deg} degree"
    interval = "ten days" if product == BINS else "five days"
    limit_mm = min(round(about["max_abs_anomaly_m"] / STEP_M), LAND - 1)
    buffer = io.BytesIO()
    file = netcdf_file(buffer, "w")

    def add(name: str, dtype: str, axes: tuple[str, ...], values: Any, **attributes: Any) -> None:
        variable = file.createVariable(name, np.dtype(dtype), axes)
        variable[:] = values
        for key, value in attributes.items():
            setattr(variable, key, value)

    for name, size in zip(("time", "depth", *_CUBE[1:]), (1, 1, *cells.land.shape), strict=True):
        file.createDimension(name, size)
    add(
        "woce_date",
        "i4",
        ("time",),
        int(f"{centre:%Y%m%d}"),
        long_name="WOCE date",
        units="yyyymmdd",
        start_date=int(f"{first:%Y%m%d}"),
        end_date=int(f"{last:%Y%m%d}"),
        time_interval=interval,
    )
    clock = {"long_name": "WOCE time convention as hhmmss.dd", "units": "hhmmss.dd UTC"}
    add("woce_time", "f4", ("time",), int(f"{centre:%H%M%S}"), **clock)
    add("time", "f8", ("time",), centre_day, long_name="centre of the period", units=DAYS_UNITS)
    add("depth", "f4", ("depth",), 0, long_name="depth", units="meters", positive="down")
    for name, axis, nodes in (
        ("latitude", LATITUDE, cells.latitude_deg),
        ("longitude", LONGITUDE, cells.longitude_deg),
    ):
        add(name, "f4", (name,), nodes, spatial_resolution=resolution, **axis)
    add(
        "sea_level",
        "i2",
        _CUBE[1:],
        np.where(cells.land, np.int16(LAND), sea_level_mm),
        long_name="sea_level",
        units="meters",
        scale_factor=np.float64(STEP_M),
        add_offset=np.float64(0),
        zero_level=about["zero_level"],
        instrument=about["instrument"].encode(),
        valid_min=np.int16(-limit_mm),
        valid_max=np.int16(limit_mm),
        fill_value=np.int16(MISSING),
        land_value=np.int16(LAND),
    )
    if bin_count is not None:
        counts = pack_counts(bin_count, "i1", f"{woce_name(product, centre_day)}: bin_count")
        add("bin_count", "i1", _CUBE[1:], counts, long_name="number of data points per bin")
    layout = {"Conventions": "COARDS", "version": f"WOCE v3.0 layout, {product.step_deg}deg"}
    layout |= {"spatial_resolution": resolution, "temporal_resolution": interval}
    for key, value in {**about, **layout}.items():
        setattr(file, key, value.encode() if isinstance(value, str) else value)
    file.flush()
    data = buffer.getvalue()
    buffer.close()  # or the writer would go through it all again as it closes
    return data
