"""Part of a run's crossovers."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.core import indexing

from hpcalt.formats.netcdf_output import attribute, open_output, variables_of
from hpcalt.geometry import sphere
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import to_datetime64
from hpcalt.records import Array
from hpcalt.store.finished_run import finished_folder, stoppable
from hpcalt.store.names import CROSSOVERS
from hpcalt.workflows.extract.nearest import find_nearest
from hpcalt.workflows.extract.request import Request

_ROWS_AT_ONCE = 2**20
_WAYS = ("ascending", "descending")
_COORDINATES = ("time_ascending", "time_descending", "latitude", "longitude")
_SAME_CROSSING_KM = 100.0  # two passes meet again only on the far side of the Earth


def from_crossovers(run: Path, request: Request) -> xr.Dataset:
    """Those with both legs in the period and the cycles, and a leg on one of the passes."""
    request.refuse(
        "crossovers",
        point="use near instead",
        min_weight="it is for maps",
        mission="a merge keeps those of its main track, so extract from that mission's own run",
    )
    path = finished_folder(run) / CROSSOVERS
    with ExitStack() as stack:
        file = stack.enter_context(closing(open_output(path)))
        firsts = stoppable(range(0, len(file["used"]), _ROWS_AT_ONCE))
        parts = [first + _taken(file, first, request.selection) for first in firsts]
        rows = np.concatenate([np.empty(0, np.intp), *parts])
        if not len(rows):
            raise request.empty(path, f"none of its {len(file['used']):,} crossovers lies there")
        about = {name: attribute(file, name) for name in file.attrs if name[0] != "_"}
        about["zero_level"] = "mean sea surface"
        if request.near:
            rows, about["distance_km"] = _nearest_crossing(file, path, rows, request)
        variables = {}
        for name, stored in variables_of(path).items():
            column, described = _Column(file[name], rows, request), dict(stored.attributes)
            for key in (
                "coordinates",
                *(("units", "calendar") if column.dtype.kind == "M" else ()),
            ):
                described.pop(key, None)
            variables[name] = xr.Variable(
                "crossover", indexing.LazilyIndexedArray(column), described
            )
        dataset = xr.Dataset(variables, attrs=about).set_coords(_COORDINATES)
        dataset.set_close(stack.pop_all().close)
        return dataset


def _taken(file: h5py.File, first: int, selection: Selection) -> Array:
    part = slice(first, first + _ROWS_AT_ONCE)
    taken = selection.holds(file["latitude"][part], file["longitude"][part])
    for way in _WAYS:
        taken &= selection.during(file[f"time_{way}"][part])
        taken &= selection.takes_cycle(file[f"cycle_{way}"][part])
    on_pass = [selection.takes_pass(file[f"pass_{way}"][part]) for way in _WAYS]
    return np.flatnonzero(taken & np.any(on_pass, axis=0))


def _nearest_crossing(
    file: h5py.File, path: Path, rows: Array, request: Request
) -> tuple[Array, float]:
    """The crossovers of the two passes that cross nearest to the position, and their distance."""
    latitude, longitude, up, down = (
        file[name][:][rows]
        for name in ("latitude", "longitude", "pass_ascending", "pass_descending")
    )
    found = find_nearest(request, path, latitude, longitude, lambda _: 1)
    found.tell()
    pair = np.flatnonzero((up == up[found.place]) & (down == down[found.place]))
    crossing = sphere.unit_vectors(found.latitude_deg, found.longitude_deg)
    away_km = sphere.distance_km(sphere.unit_vectors(latitude[pair], longitude[pair]), crossing)
    return rows[pair[away_km < _SAME_CROSSING_KM]], found.distance_km


class _Column(xr.backends.BackendArray):
    """Some rows of a variable, read only when they are asked for."""

    def __init__(self, stored: h5py.Dataset, rows: Array, request: Request) -> None:
        self.stored, self.rows, self.request = stored, rows, request
        self.shape = rows.shape
        self.dtype = np.dtype("M8[ns]") if stored.name.startswith("/time_") else stored.dtype

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._values
        )

    def _values(self, key: tuple[Any, ...]) -> Array:
        rows = np.asarray(self.rows[key[0]])
        if not rows.size:
            return np.empty(0, self.dtype)
        values = np.asarray(self.stored[rows.min() : rows.max() + 1][rows - rows.min()])
        if self.dtype.kind == "M":
            return to_datetime64(values)
        is_longitude = self.stored.name == "/longitude"
        return np.asarray(self.request.unwrapped(values), self.dtype) if is_longitude else values
