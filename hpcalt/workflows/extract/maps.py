"""Part of a cube of maps: a run's bins or Gaussian maps, or those of `hpcalt map`."""

import logging
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import attribute, open_output, variables_of
from hpcalt.geometry.region import GLOBE
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S, EPOCH, to_datetime64
from hpcalt.records import Array
from hpcalt.science.gridding.products import BINS, GAUSSIAN
from hpcalt.store.finished_run import Run, finished_folder
from hpcalt.store.map_support import MapSupport
from hpcalt.workflows.extract.datasets import lazy_variable
from hpcalt.workflows.extract.nearest import find_nearest
from hpcalt.workflows.extract.request import Request

log = logging.getLogger("hpcalt")
DAILY = "maps"
_OF_A_RUN = {BINS.name: BINS, GAUSSIAN.name: GAUSSIAN}
_WEIGHTS = {BINS.name: "bin_count", GAUSSIAN.name: "weight"}
_AXES = ("time", "latitude", "longitude")
_STORAGE = ("bounds", "scale_factor", "add_offset", "calendar", "grid_mapping")
_MAPS_SEARCHED = 16
_FAR_KM = 111.0  # further north or south, a height has under half of the Gaussian's weight


class _Cube:
    """A file of maps, unpacked and masked by weight as it is read."""

    def __init__(self, file: h5py.File, path: Path, min_weight: float | None) -> None:
        self.file, self.path, self.min_weight = file, path, min_weight
        self.variables = variables_of(path)
        self.heights = "sla" if path.stem == DAILY else "sea_level"
        self.weights = _WEIGHTS.get(path.stem, "")
        if min_weight is not None and self.weights not in self.variables:
            raise InputError(f"{path}: it is from before maps had a weight; reprocess the run")
        since = self.variables["time"].attributes["units"].removeprefix("days since ")
        zero_s = (np.datetime64(since[:10]) - np.datetime64(EPOCH)) / np.timedelta64(1, "s")
        self.time_s = file["time"][:] * DAY_S + zero_s
        self.latitude, self.longitude = (file[name][:].astype(np.float64) for name in _AXES[1:])

    def dtype(self, name: str) -> str:
        stored = self.variables[name]
        return "f4" if "scale_factor" in stored.attributes else stored.dtype

    def about(self, name: str) -> dict[str, Any]:
        dropped = (*_STORAGE, "units") if name == "time" else _STORAGE
        return {k: v for k, v in self.variables[name].attributes.items() if k not in dropped}

    def read(self, name: str, key: Any) -> Array:
        stored, values = self.variables[name], self.file[name][key]
        if self.dtype(name)[0] == "f":
            scale = float(stored.attributes.get("scale_factor", 1))
            offset = float(stored.attributes.get("add_offset", 0))
            values = np.where(values == stored.fill, np.nan, values * scale + offset)
        if name == self.heights and self.min_weight is not None:
            values = np.where(self.read(self.weights, key) >= self.min_weight, values, np.nan)
        return values.astype(self.dtype(name))

    def cells(self, name: str, step: int, rows: Array, columns: Array) -> Array:
        band = self.read(name, np.s_[step, rows.min() : rows.max() + 1])
        return band[rows - rows.min()][:, columns]


def from_maps(run: Path, product: str, request: Request) -> xr.Dataset:
    """The maps whose centres lie in the period, and the cells whose centres lie in the region."""
    request.refuse(
        product,
        point="it is a place on the track, so use near instead",
        passes="a map mixes them, so choose them when you make it",
        mission="a map mixes the missions, so extract from that mission's own run",
    )
    if product == DAILY:
        request.refuse(product, cycles="use start and end", min_weight="mask by err_sla instead")
    path = finished_folder(run) / f"{product}.nc"
    if product == DAILY and not path.exists():
        raise InputError(f"{path}: there is no such file; name the output folder of `hpcalt map`")
    with ExitStack() as stack:
        cube = _Cube(stack.enter_context(closing(open_output(path))), path, request.min_weight)
        period = _period(path.parent, request)
        steps = np.flatnonzero(period.during(cube.time_s))
        if not len(steps):
            raise request.outside(path, cube.time_s)
        if request.near:
            return _series(cube, request, steps, period)
        region = request.selection.region or GLOBE
        rows = np.flatnonzero(region.holds_latitude(cube.latitude))
        columns = np.flatnonzero(region.holds_longitude(cube.longitude))
        columns = columns[np.argsort(request.unwrapped(cube.longitude[columns]))]
        if not len(rows) or not len(columns):
            covered = (*cube.longitude[[0, -1]], *cube.latitude[[0, -1]])
            raise request.empty(
                path,
                "widen the region to hold the centre of a cell; as west/east/south/north, they "
                "lie in " + "/".join(f"{edge:g}" for edge in covered),
            )
        dataset = _dataset(cube, request, steps, rows, columns)
        dataset.set_close(stack.pop_all().close)
        return dataset


def _period(run: Path, request: Request) -> Selection:
    """The period, narrowed to the time of the cycles that are asked for."""
    chosen = request.selection
    if chosen.cycles is None:
        return chosen
    with closing(Run(run)) as table:
        start_s = table.node_time_s[chosen.takes_cycle(table.cycles)] - table.track.period_s / 4
        if not len(start_s):
            raise request.empty(run, f"its cycles are {table.cycles[0]} to {table.cycles[-1]}")
        stop_s = min(chosen.stop_s, start_s[-1] + table.track.repeat_s)
    return replace(chosen, start_s=max(chosen.start_s, start_s[0]), stop_s=stop_s)


def _dataset(
    cube: _Cube, request: Request, steps: Array, rows: Array, columns: Array
) -> xr.Dataset:
    def cells(name: str, step: int, north: Array, east: Array) -> Array:
        return cube.cells(name, steps[step], rows[north], columns[east])

    axes = {
        "time": to_datetime64(cube.time_s[steps]),
        "latitude": cube.latitude[rows],
        "longitude": request.unwrapped(cube.longitude[columns]),
    }
    sizes, variables = {name: len(values) for name, values in axes.items()}, {}
    for name, stored in cube.variables.items():
        if stored.dimensions == _AXES:
            compute = partial(cells, name)
            variables[name] = lazy_variable(sizes, cube.dtype(name), compute, cube.about(name))
        elif stored.dimensions == _AXES[1:]:
            values = cube.read(name, ...)[np.ix_(rows, columns)]
            variables[name] = xr.Variable(_AXES[1:], values, cube.about(name))
    coordinates = {name: (name, values, cube.about(name)) for name, values in axes.items()}
    about = {name: attribute(cube.file, name) for name in cube.file.attrs if name[0] != "_"}
    about = {name: value for name, value in about.items() if not name.startswith("geospatial_")}
    return xr.Dataset(variables, coordinates, about)


def _series(cube: _Cube, request: Request, steps: Array, period: Selection) -> xr.Dataset:
    """At the nearest cell that has values, with the distance to the heights behind them."""
    assert request.near is not None
    some = steps[np.unique(np.linspace(0, len(steps) - 1, _MAPS_SEARCHED).astype(int))]
    mapped = np.any([np.isfinite(cube.read(cube.heights, step)) for step in some], axis=0)
    # Cells right beside the position are searched through all maps, the rest through some.
    beside = np.abs(cube.latitude - request.near[0])[:, None] <= 2
    beside = beside & (np.abs(request.unwrapped(cube.longitude) - request.near[1]) <= 2)
    rows, columns = np.nonzero(mapped | beside)

    def count_values(k: int) -> int:
        key = np.s_[steps[0] : steps[-1] + 1, rows[k], columns[k]]
        return int(np.isfinite(cube.read(cube.heights, key)).sum())

    cell = find_nearest(
        request, cube.path, cube.latitude[rows], cube.longitude[columns], count_values
    )
    dataset = _dataset(cube, request, steps, rows[[cell.place]], columns[[cell.place]])
    dataset = dataset.isel(latitude=0, longitude=0).drop_vars("land", errors="ignore").load()
    line = (
        f"the nearest cell with values is centred at {cell.latitude_deg:g},{cell.longitude_deg:g}"
    )
    away_km, target = cell.distance_km, "the centre of the cell"
    if product := _OF_A_RUN.get(cube.path.stem):
        support = MapSupport(cube.path.parent, product)
        away_km = support.distance_km(cell.latitude_deg, cell.longitude_deg, *request.near, period)
        target = "the nearest heights behind the cell"
        line += f"; the heights behind it are {away_km:.1f} km or more from your position"
    else:
        line += f", {away_km:.1f} km away; err_sla says how well it is known"
    log.log(logging.WARNING if away_km > _FAR_KM else logging.INFO, "%s", line)
    return dataset.assign_attrs(
        distance_km=round(away_km, 3), distance_to=target, cell_distance_km=cell.distance_km
    )
