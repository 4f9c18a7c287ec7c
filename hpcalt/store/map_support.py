"""Where the heights lie that went into a cell of a run's maps."""

import tomllib
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcalt.config.sections.grids import Grids
from hpcalt.formats.netcdf_output import attribute, open_output
from hpcalt.geometry import sphere
from hpcalt.geometry.region import Region
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Product
from hpcalt.store.finished_run import Run, table_paths

# Of the best-filled point's time. A coastal point with a few heights hardly shapes a series.
_WELL_FILLED = 0.5


@dataclass(frozen=True)
class _Points:
    """Those of one table that are gridded, from south to north."""

    table: Path
    place: Array  # in the table
    latitude_deg: Array
    longitude_deg: Array
    count: Array
    repeat_s: float


class MapSupport:
    """The points of a run's tables that its Gaussian maps, or its bins, are made of."""

    def __init__(self, run: Path, product: Product = GAUSSIAN) -> None:
        with closing(open_output(run / f"{product.name}.nc")) as cube:
            stored = tomllib.loads(attribute(cube, "settings"))
        grids = Grids.model_validate(stored["grids"])
        box = grids.gaussian
        self._reach_deg = box.radius_latitude_deg, box.radius_longitude_deg
        self._reach_s = box.radius_days * DAY_S
        if product == BINS:
            self._reach_deg = BINS.step_deg / 2, BINS.step_deg / 2
            self._reach_s = BINS.period_days * DAY_S / 2
        self._tables = [_gridded(path, grids.min_depth_m) for path in table_paths(run)]

    def distance_km(
        self,
        cell_latitude_deg: float,
        cell_longitude_deg: float,
        from_latitude_deg: float,
        from_longitude_deg: float,
        period: Selection | None = None,
    ) -> float:
        """From a position to the nearest well-filled point in reach of a cell; NaN if none is.

        With a period, only the heights that reach its maps are counted.
        """
        up, across = self._reach_deg
        north, east = cell_latitude_deg, cell_longitude_deg
        box = Region(east - across, east + across, north - up, north + up)
        places, filled_s = [], []
        for points in self._tables:
            at = np.arange(*np.searchsorted(points.latitude_deg, (box.south, box.north)))
            at = at[box.holds_longitude(points.longitude_deg[at])]
            count = points.count[at]
            if period and period.has_period and len(at):
                count = self._count(points.table, points.place[at], period)
            places.append(sphere.unit_vectors(points.latitude_deg[at], points.longitude_deg[at]))
            filled_s.append(count * points.repeat_s)
        time_s = np.concatenate(filled_s)
        if not time_s.any():
            return np.nan
        good = np.concatenate(places)[time_s >= _WELL_FILLED * time_s.max()]
        origin = sphere.unit_vectors(from_latitude_deg, from_longitude_deg)
        return float(sphere.distance_km(good, origin).min())

    def _count(self, table: Path, places: Array, period: Selection) -> Array:
        wider = replace(
            period, start_s=period.start_s - self._reach_s, stop_s=period.stop_s + self._reach_s
        )
        ordered, counts = np.sort(places), []
        with closing(Run(table, finished=False)) as run:
            for part in np.split(ordered, np.flatnonzero(np.diff(ordered) > 100) + 1):
                span = slice(part[0], part[-1] + 1)
                known = np.isfinite(run["sla"][:, span]) & wider.during(run.time_s(points=span))
                counts.append(known.sum(axis=0)[part - part[0]])
        return np.concatenate(counts)[np.searchsorted(ordered, places)]


def _gridded(table: Path, min_depth_m: float) -> _Points:
    with closing(Run(table, finished=False)) as run:
        latitude = run["latitude"][:]
        place = np.flatnonzero((run["depth"][:] >= min_depth_m) & np.isfinite(run.mean_m))
        place = place[np.argsort(latitude[place], kind="stable")]
        longitude, count = run["longitude"][:][place], run["mean_count"][:][place]
        return _Points(table, place, latitude[place], longitude, count, run.track.repeat_s)
