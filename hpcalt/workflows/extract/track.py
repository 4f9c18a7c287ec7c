"""Part of a run's collinear table."""

from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcalt.formats.netcdf_output import variables_of
from hpcalt.formats.packing import unpack_int16
from hpcalt.formats.results.alongtrack_file import BAROMETER_STEP_M
from hpcalt.geometry.timescale import to_datetime64
from hpcalt.records import REASON, Array
from hpcalt.store.finished_run import Run
from hpcalt.workflows.extract.datasets import lazy_variable
from hpcalt.workflows.extract.selection import Selection

_COORDINATES = ("cycle", "time", "latitude", "longitude", "revolution", "index", "pass_number")
# By (cycle, point): the type, and the value of a cell outside the period.
_CELLS: dict[str, tuple[str, Any]] = {
    "time": ("M8[ns]", np.datetime64("NaT")),
    "sla": ("f4", np.nan),
    "orbit_error": ("f4", np.nan),
    "inverse_barometer": ("f4", np.nan),
    "flags": ("i1", REASON["no_record"]),
    "altimeter": ("i1", 0),
}
_COMPUTED = {
    "time": {"standard_name": "time", "long_name": "time of the height"},
    "orbit_error": {"long_name": "orbit error, already removed from sla", "units": "m"},
}


class _Cut:
    """The rows and points of a table that a selection takes."""

    def __init__(self, run: Run, selection: Selection) -> None:
        self.run, self.selection, self.notes = run, selection, dict[str, float]()
        self._pass, self._offset_s = run["pass_number"][:] - 1, run["time_offset"][:]
        latitude, longitude = run["latitude"][:], run["longitude"][:]
        if not selection.during(run.pass_time_s).any() and not len(
            self._rows(np.arange(run.points))
        ):
            raise selection.outside(run.folder, run.pass_time_s)
        if selection.near:
            known = np.flatnonzero(np.isfinite(run.mean_m))
            place, self.notes = selection.nearest(
                run.folder, latitude[known], longitude[known], lambda k: self._has_heights(known[k])
            )
            self.points = known[place : place + 1]
        elif selection.point:
            revolution, index = selection.point
            self.points = np.flatnonzero(
                (run["revolution"][:] == revolution) & (run["index"][:] == index)
            )
        else:
            inside = selection.has_latitude(latitude) & selection.has_longitude(longitude)
            self.points = np.flatnonzero(inside)
        if not len(self.points):
            raise selection.empty(run.folder, "choose a place at sea that its track crosses")
        self.rows = self._rows(self.points)
        if not len(self.rows):
            raise selection.outside(run.folder, run.pass_time_s)
        if len(self.rows) <= 2:  # then some of the points are not flown in the period
            flown = selection.during(self._time_s(self.rows[:, None], self.points)).any(axis=0)
            self.points = self.points[flown]

    def _time_s(self, rows: Any, points: Any) -> Array:
        return self.run.pass_time_s[rows, self._pass[points]] + self._offset_s[points]

    def _rows(self, points: Array) -> Array:
        """The cycles that fly any of the points in the period."""
        chosen, half_s = self.selection, self.run.track.period_s / 2
        time_s = self.run.pass_time_s[:, np.unique(self._pass[points])]
        surely: Any = (chosen.during(time_s - half_s) & chosen.during(time_s + half_s)).any(axis=1)
        perhaps = ((time_s + half_s >= chosen.start_s) & (time_s - half_s < chosen.stop_s)).any(
            axis=1
        )
        for row in np.flatnonzero(perhaps & ~surely):
            surely[row] = chosen.during(self._time_s(row, points)).any()
        return np.flatnonzero(surely)

    def _has_heights(self, point: int) -> bool:
        rows = self.selection.during(self._time_s(slice(None), point))
        return bool(rows.any() and np.isfinite(self.run["sla"][:, point][rows]).any())

    def cells(self, name: str, place: int, places: Array) -> Array:
        """One variable in one of the cycles taken, at some of the points taken."""
        row, points = self.rows[place], self.points[places]
        time_s = self._time_s(row, points)
        if name == "time":
            values = to_datetime64(time_s)
        elif name == "orbit_error":
            values = self.run.orbit_error_m(row, points)
        else:
            values = self.run[name][row, points.min() : points.max() + 1][points - points.min()]
        if name == "inverse_barometer":
            values = unpack_int16(values, BAROMETER_STEP_M)
        return np.where(self.selection.during(time_s), values, _CELLS[name][1])


def from_track(path: Path, selection: Selection) -> xr.Dataset:
    """The cycles and points taken, with the cells outside the period left empty."""
    with ExitStack() as stack:
        run = stack.enter_context(closing(Run(path)))
        cut, stored = _Cut(run, selection), variables_of(run.path)
        about = _COMPUTED | {
            name: {
                k: v
                for k, v in variable.attributes.items()
                if k not in ("coordinates", "scale_factor")
            }
            for name, variable in stored.items()
        }
        sizes = {"cycle": len(cut.rows), "point": len(cut.points)}
        variables = {
            name: lazy_variable(sizes, dtype, partial(cut.cells, name), about[name])
            for name, (dtype, _) in _CELLS.items()
            if name in about
        }
        for name, variable in stored.items():
            if variable.dimensions in (("cycle",), ("point",)) and name != "time_offset":
                values = run[name][:][cut.rows if variable.dimensions == ("cycle",) else cut.points]
                values = selection.unwrapped(values) if name == "longitude" else values
                variables[name] = xr.Variable(variable.dimensions, values, about[name])
        dataset = xr.Dataset(variables, attrs={**run.description(), **cut.notes})
        dataset = dataset.set_coords(_COORDINATES)
        if selection.is_series:
            return dataset.isel(point=0).load().swap_dims(cycle="time")
        dataset.set_close(stack.pop_all().close)
        return dataset
