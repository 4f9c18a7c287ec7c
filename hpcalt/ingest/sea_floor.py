"""The depth of the sea, from the packaged grid or the user's."""

from functools import cached_property

import numpy as np

from hpcalt.config import Config
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.records import Array
from hpcalt.science.gridding.products import BINS
from hpcalt.store.digests import digest, stamps

_SAMPLES = 6  # across a bin of 0.5°: one for each node of ETOPO5


class SeaFloor:
    """Opens its grid on first use, so that a rank without work reads nothing."""

    def __init__(self, config: Config) -> None:
        self.settings = config.ancillary
        self.digest = digest(self.settings, stamps([self.settings.elevation]))

    @cached_property
    def _grids(self) -> list[GridFile]:
        """The user's grid, and the packaged one for wherever that does not reach."""
        own = self.settings.elevation
        first = [GridFile(own, self.settings.elevation_variable)] if own else []
        return [*first, GridFile(ELEVATION)]

    def check(self) -> None:
        """Refuse a grid that cannot be used."""
        if self.settings.elevation:
            self.depth_m(np.zeros(1), np.zeros(1))

    def depth_m(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        """Positive at sea."""
        depth_m = np.full(len(latitude_deg), np.nan)
        for grid in self._grids if len(depth_m) else ():
            rest = np.isnan(depth_m)
            sign = 1 if grid.attribute("positive") == "down" else -1
            depth_m[rest] = sign * grid.sample(latitude_deg[rest], longitude_deg[rest])
        return depth_m

    def land_fraction(self, rows: range) -> Array:
        """The share of land in each 0.5° bin of some rows."""
        step = BINS.step_deg / _SAMPLES
        latitude = -90 + (np.arange(rows.start * _SAMPLES, rows.stop * _SAMPLES) + 0.5) * step
        longitude = (np.arange(len(BINS.longitude_deg) * _SAMPLES) + 0.5) * step
        land = np.zeros((len(latitude), len(longitude)), np.uint8)
        for grid in reversed(self._grids) if rows else ():
            values = grid.sample_mesh(latitude, longitude)
            above = values <= 0 if grid.attribute("positive") == "down" else values >= 0
            np.copyto(land, above, where=np.isfinite(values))
        count = land.reshape(len(rows), _SAMPLES, len(longitude)).sum(axis=1, dtype=np.uint8)
        return count.reshape(len(rows), len(BINS.longitude_deg), _SAMPLES).sum(axis=2) / _SAMPLES**2
