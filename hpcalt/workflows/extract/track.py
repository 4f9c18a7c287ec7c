"""Part of a run's collinear table."""

from functools import partial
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
from hpcalt.workflows.extract.nearest import Nearest, find_nearest
from hpcalt.workflows.extract.request import Request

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
_STORAGE = ("coordinates", "scale_factor")
_COMPUTED = {
    "time": {"standard_name": "time", "long_name": "time of the height"},
    "orbit_error": {"long_name": "orbit error, already removed from sla", "units": "m"},
}


class Cut:
    """The rows and points of a table that a request takes, among some `allowed` rows."""

    def __init__(self, run: Run, request: Request, allowed: Array) -> None:
        self.run, self.request, self.selection = run, request, request.selection
        self.nearest: Nearest | None = None
        self._pass, self._offset_s = run["pass_number"][:] - 1, run["time_offset"][:]
        self._allowed = allowed & self.selection.takes_cycle(run.cycles)
        if not self._allowed.any():
            cycles = run.cycles[allowed]
            raise request.empty(run.path, f"its cycles are {cycles[0]} to {cycles[-1]}")
        times_s, half_s = run.pass_time_s[self._allowed], run.track.period_s / 2
        if not self.selection.overlaps(times_s - half_s, times_s + half_s).any():
            raise request.outside(run.path, times_s)
        self.points = self._points()
        self.rows = self._rows(self.points)
        if not len(self.rows):
            raise request.outside(run.path, times_s)
        if len(self.rows) <= 2:  # then some of the points are not flown in the period
            time_s = self._time_s(self.rows[:, None], self.points)
            self.points = self.points[self.selection.during(time_s).any(axis=0)]

    @property
    def distance_km(self) -> float:
        return self.nearest.distance_km if self.nearest else 0.0

    def tell(self) -> None:
        if self.nearest:
            self.nearest.tell(self.run.mission)

    def _points(self) -> Array:
        run, request = self.run, self.request
        latitude, longitude = run["latitude"][:], run["longitude"][:]
        taken = self.selection.takes_pass(self._pass + 1)
        if not taken.any():
            passes = np.unique(self._pass) + 1
            listed = ", ".join(map(str, passes[:12])) + ", ..." * (len(passes) > 12)
            raise request.empty(run.path, f"its passes are {listed}")
        if request.near:
            at = np.flatnonzero(taken & np.isfinite(run.mean_m))
            flown = self.selection.during(run.pass_time_s[self._allowed]).sum(axis=0).max()
            self.nearest = find_nearest(
                request, run.path, latitude[at], longitude[at], lambda k: self._count(at[k]), flown
            )
            return at[[self.nearest.place]]
        taken &= self.selection.holds(latitude, longitude)
        if request.point:
            revolution, index = request.point
            taken &= (run["revolution"][:] == revolution) & (run["index"][:] == index)
        if not taken.any():
            raise request.empty(run.path, "choose a place at sea that its track crosses")
        return np.flatnonzero(taken)

    def _time_s(self, rows: Any, points: Any) -> Array:
        return self.run.pass_time_s[rows, self._pass[points]] + self._offset_s[points]

    def _rows(self, points: Array) -> Array:
        """The cycles that fly any of the points in the period."""
        chosen, half_s = self.selection, self.run.track.period_s / 2
        time_s = self.run.pass_time_s[:, np.unique(self._pass[points])]
        surely: Any = (chosen.during(time_s - half_s) & chosen.during(time_s + half_s)).any(axis=1)
        perhaps = chosen.overlaps(time_s - half_s, time_s + half_s).any(axis=1)
        for row in np.flatnonzero(perhaps & ~surely):
            surely[row] = chosen.during(self._time_s(row, points)).any()
        return np.flatnonzero(surely & self._allowed)

    def _count(self, point: int) -> int:
        rows = self._allowed & self.selection.during(self._time_s(slice(None), point))
        return int(np.isfinite(self.run["sla"][:, point][rows]).sum()) if rows.any() else 0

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

    def dataset(self) -> xr.Dataset:
        """The cells outside the period are left empty. Only a series is read at once."""
        run, stored = self.run, variables_of(self.run.path)
        about = _COMPUTED | {
            name: {k: v for k, v in variable.attributes.items() if k not in _STORAGE}
            for name, variable in stored.items()
        }
        sizes = {"cycle": len(self.rows), "point": len(self.points)}
        variables = {
            name: lazy_variable(sizes, dtype, partial(self.cells, name), about[name])
            for name, (dtype, _) in _CELLS.items()
            if name in about
        }
        for name, variable in stored.items():
            if variable.dimensions in (("cycle",), ("point",)) and name != "time_offset":
                values = run[name][:][
                    self.rows if variable.dimensions == ("cycle",) else self.points
                ]
                values = self.request.unwrapped(values) if name == "longitude" else values
                variables[name] = xr.Variable(variable.dimensions, values, about[name])
        dataset = xr.Dataset(variables, attrs=dict(run.description())).set_coords(_COORDINATES)
        if self.nearest:
            dataset.attrs["distance_km"] = self.distance_km
        if self.request.is_series:
            return dataset.isel(point=0).load().swap_dims(cycle="time")
        return dataset
