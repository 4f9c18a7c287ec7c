"""Part of a cube of maps."""

from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import attribute, open_output, variables_of
from hpcalt.formats.packing import MISSING, unpack_int16
from hpcalt.formats.results.map_files import STEP_M
from hpcalt.geometry.timescale import DAY_S, to_datetime64
from hpcalt.records import Array
from hpcalt.store.finished_run import finished_folder
from hpcalt.workflows.extract.datasets import lazy_variable
from hpcalt.workflows.extract.selection import Selection

_STORAGE = ("bounds", "scale_factor", "calendar")
_MAPS_SEARCHED = 16


def from_maps(run: Path, product: str, selection: Selection) -> xr.Dataset:
    """The maps whose centres lie in the period, and the cells whose centres lie in the region."""
    if selection.point:
        raise InputError(f"a point is a place on the track; for {product}, use near instead")
    path = finished_folder(run) / f"{product}.nc"
    with ExitStack() as stack:
        file = stack.enter_context(closing(open_output(path)))
        time_s, latitude, longitude = (
            file["time"][:] * DAY_S,
            file["latitude"][:],
            file["longitude"][:],
        )
        maps, cube = np.flatnonzero(selection.during(time_s)), file["sea_level"]
        if not len(maps):
            raise selection.outside(path, time_s)
        about = {name: attribute(file, name) for name in file.attrs if name[0] != "_"}
        if selection.near:
            some = maps[np.unique(np.linspace(0, len(maps) - 1, _MAPS_SEARCHED).astype(int))]
            mapped = np.any([cube[k] != MISSING for k in some], axis=0)
            # Cells right beside the position are searched through all maps, the rest through some.
            beside = np.abs(latitude - selection.near[0])[:, None] <= 2
            beside = beside & (np.abs(selection.unwrapped(longitude) - selection.near[1]) <= 2)
            row, column = np.nonzero(mapped | beside)

            def has_heights(k: int) -> bool:
                return bool((cube[maps[0] : maps[-1] + 1, row[k], column[k]] != MISSING).any())

            cell, notes = selection.nearest(path, latitude[row], longitude[column], has_heights)
            rows, columns, about = row[cell : cell + 1], column[cell : cell + 1], about | notes
        else:
            rows = np.flatnonzero(selection.has_latitude(latitude))
            columns = np.flatnonzero(selection.has_longitude(longitude))
            columns = columns[np.argsort(selection.unwrapped(longitude[columns]))]
            if not len(rows) or not len(columns):
                raise selection.empty(path, "widen the region to hold the centre of a cell")

        def cells(name: str, place: int, north: Array, east: Array) -> Array:
            wanted = rows[north]
            band = file[name][maps[place], wanted.min() : wanted.max() + 1]
            values = band[wanted - wanted.min()][:, columns[east]]
            return unpack_int16(values, STEP_M) if name == "sea_level" else values

        described = {
            name: {k: v for k, v in variable.attributes.items() if k not in _STORAGE}
            for name, variable in variables_of(path).items()
        }
        del described["time"]["units"]
        axes = {
            "time": to_datetime64(time_s[maps]),
            "latitude": latitude[rows],
            "longitude": selection.unwrapped(longitude[columns]),
        }
        sizes = {name: len(values) for name, values in axes.items()}
        variables = {
            name: lazy_variable(sizes, dtype, partial(cells, name), described[name])
            for name, dtype in (("sea_level", "f4"), ("bin_count", "i2"))
            if name in file
        }
        land = file["land"][:][np.ix_(rows, columns)]
        variables["land"] = xr.Variable(("latitude", "longitude"), land, described["land"])
        coordinates = {name: (name, values, described[name]) for name, values in axes.items()}
        dataset = xr.Dataset(variables, coordinates, about)
        if selection.near:
            return dataset.isel(latitude=0, longitude=0).drop_vars("land").load()
        dataset.set_close(stack.pop_all().close)
        return dataset
