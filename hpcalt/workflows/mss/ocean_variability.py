"""The ocean variability that the reference mission's 1° maps show."""

from pathlib import Path

import numpy as np

from hpcalt.formats.netcdf_output import open_output
from hpcalt.formats.packing import MISSING
from hpcalt.formats.results.map_files import STEP_M
from hpcalt.geometry.region import Region
from hpcalt.science.gridding.products import GAUSSIAN
from hpcalt.science.mss.observations import Floats

NAME = f"{GAUSSIAN.name}.nc"
LEAST_WEIGHT = 0.2  # of the eight nodes around a sample, for those that have a value


class OceanMaps:
    """Samples a run's maps. They are mapped into memory, which the ranks of a node then share.

    Parameters
    ----------
    centre_on : (float, float) or None
        Take off each node's mean between these days since 1990. A run that removed no mean needs
        this, since its maps still hold the error of its files' mean sea surface.
    """

    def __init__(self, run: Path, centre_on: tuple[float, float] | None) -> None:
        path = run / NAME
        with open_output(path) as file:
            self._axes = [file[name][:] for name in ("time", "latitude", "longitude")]
            self._days = file["time_bounds"][:].ravel()
            cube = file["sea_level"]
            offset = cube.id.get_offset()
            mappable = offset is not None and cube.size
            self._cube = (
                np.memmap(path, cube.dtype, "r", offset, cube.shape) if mappable else cube[:]
            )
        total, count = np.zeros((2, *self._cube.shape[1:]))
        first, last = centre_on or (np.inf, -np.inf)
        for k in np.flatnonzero((self._days[1::2] > first) & (self._days[::2] <= last)):
            one = self._cube[k]
            total += np.where(one == MISSING, 0, one)
            count += one != MISSING
        self._mean = total / np.maximum(count, 1)

    def sample(self, latitude: Floats, longitude: Floats, day: Floats) -> Floats:
        """Sea level in m, linear in all three, which broadcast; NaN where the maps have none."""
        latitude, longitude, day = np.broadcast_arrays(latitude, longitude, day)
        result = np.full(day.shape, np.nan)
        if len(self._days) == 0:
            return result
        covered = (day >= self._days[0]) & (day <= self._days[-1])
        days, latitudes, longitudes = self._axes
        half = GAUSSIAN.step_deg / 2
        cells = Region(
            longitudes[0] - half, longitudes[-1] + half, latitudes[0] - half, latitudes[-1] + half
        )
        covered &= cells.holds(latitude, longitude)
        turn = cells.unwrapped(longitude[covered])
        if cells.periodic:
            longitudes = np.append(longitudes, longitudes[0] + 360)
            turn = (turn - longitudes[0]) % 360 + longitudes[0]
        places = [
            np.divmod(np.interp(values, axis, np.arange(len(axis))), 1)
            for values, axis in (
                (day[covered], days),
                (latitude[covered], latitudes),
                (turn, longitudes),
            )
        ]
        total, weights = np.zeros((2, covered.sum()))
        for corner in np.ndindex(2, 2, 2):
            weight, index = np.ones(len(total)), []
            for (below, share), step, size in zip(places, corner, self._cube.shape, strict=True):
                weight *= share if step else 1 - share
                index.append((below.astype(np.int64) + step) % size)
            packed = self._cube[tuple(index)]
            weight[packed == MISSING] = 0
            total += weight * (packed - self._mean[index[1], index[2]])
            weights += weight
        result[covered] = STEP_M * total / np.where(weights >= LEAST_WEIGHT, weights, np.nan)
        return result
