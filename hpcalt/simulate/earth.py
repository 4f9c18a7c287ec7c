"""Places on the Earth, with the packaged depths and geoid."""

from functools import cache, cached_property
from importlib.resources import as_file, files

import netCDF4
import numpy as np

from hpcalt.jit import kernel
from hpcalt.simulate.clock import TREND_EPOCH_S, YEAR_S, annual
from hpcalt.simulate.scenario import Scenario

RADIUS_KM = 6371.0
KM_PER_DEGREE = RADIUS_KM * np.pi / 180

# Where eddies are strong: latitude, longitude, their e-folding half-widths (degrees), strength.
_CURRENTS = (
    (38.0, 300.0, 4.5, 18.0, 1.0),  # Gulf Stream
    (35.0, 153.0, 4.5, 18.0, 1.0),  # Kuroshio
    (-39.5, 28.0, 4.5, 20.0, 1.0),  # Agulhas
    (-41.0, 310.0, 5.5, 10.0, 0.9),  # Brazil-Malvinas
    (-33.0, 155.0, 6.0, 5.0, 0.8),  # East Australian
    (-53.0, 0.0, 6.0, np.inf, 0.35),  # Antarctic Circumpolar
)


@cache
def _grid(name: str, variable: str) -> tuple[np.ndarray, float]:
    """Packed values from 90 S to 90 N and eastward from 0, and their scale."""
    with as_file(files("hpcalt") / "data" / name) as path, netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        return dataset[variable][:], float(dataset[variable].scale_factor)


def elevation_m(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """ETOPO5 at the nearest node, negative at sea."""
    grid, scale = _grid("etopo5.nc", "elevation")
    per_degree = grid.shape[1] / 360
    row = np.rint((np.clip(latitude, -90, 90) + 90) * per_degree).astype(np.intp)
    return grid[row, np.rint(longitude * per_degree).astype(np.intp) % grid.shape[1]] * scale


class Sites:
    """Points, shape (n,), that remember whatever about them does not change with time."""

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self.latitude = latitude
        self.longitude = longitude % 360
        phi, lam = np.radians(latitude), np.radians(longitude)
        self.sin_lat, self.cos_lat = np.sin(phi), np.cos(phi)
        self.unit = np.stack([self.cos_lat * np.cos(lam), self.cos_lat * np.sin(lam), self.sin_lat])
        self.position_km = RADIUS_KM * self.unit

    @cached_property
    def wgs84_to_topex_m(self) -> np.ndarray:
        """What to add to a height on WGS84 to put it on the T/P ellipsoid."""
        return 0.7 + 0.013682 * self.sin_lat**2

    @cached_property
    def geoid_m(self) -> np.ndarray:
        """EGM96 on the T/P ellipsoid, interpolated with continuous slopes."""
        grid, scale = _grid("egm96.nc", "geoid")
        return scale * _bicubic(grid, self.latitude, self.longitude) + self.wgs84_to_topex_m

    @cached_property
    def current_strength(self) -> np.ndarray:
        """From 0 in the quiet ocean to 1 in a western boundary current."""
        strength = np.zeros(self.latitude.size)
        for latitude, longitude, height, width, peak in _CURRENTS:
            east = (self.longitude - longitude + 180) % 360 - 180
            distance = ((self.latitude - latitude) / height) ** 2 + (east / width) ** 2
            strength += peak * np.exp(-np.minimum(distance, 50))
        return strength

    @cached_property
    def beside_land(self) -> np.ndarray:
        """Whether land lies about 25 km to the north, south, east or west."""
        north = np.array([[1], [-1], [0], [0]]) * 25 / KM_PER_DEGREE
        east = north[::-1] / np.maximum(self.cos_lat, 0.1)
        return elevation_m(self.latitude + north, self.longitude + east).max(axis=0) >= 0

    def ice(self, time_s: np.ndarray, scenario: Scenario) -> np.ndarray:
        """Polar caps that grow in winter and shrink with the years; the northern is the smaller."""
        colatitude, season = 90 - np.abs(self.latitude), scenario.ice_season_fraction
        retreat_deg = scenario.ice_retreat_deg_per_year * (time_s - TREND_EPOCH_S) / YEAR_S
        extent_deg = (scenario.ice_extent_deg - retreat_deg) * (scenario.ice_extent_deg > 0)
        covered = colatitude < (1 + season) * extent_deg
        if covered.any():
            september = season * annual(time_s[covered], 260)
            reach = np.where(self.latitude[covered] < 0, 1 + september, 0.85 * (1 - september))
            covered[covered] = colatitude[covered] < reach * extent_deg[covered]
        return covered


@kernel
def _catmull_rom(t: float) -> tuple[float, float, float, float]:
    return (
        t * (t * (2 - t) - 1) / 2,
        (t * t * (3 * t - 5) + 2) / 2,
        t * (t * (4 - 3 * t) + 1) / 2,
        t * t * (t - 1) / 2,
    )


@kernel
def _bicubic(grid: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    rows, columns = grid.shape
    result = np.zeros(latitude.size)
    for n in range(latitude.size):
        y, x = (latitude[n] + 90) * columns / 360, longitude[n] * columns / 360
        row, column = int(y), int(x)
        north, east = _catmull_rom(y - row), _catmull_rom(x - column)
        for j in range(4):
            wrapped = (column + j - 1) % columns
            for i in range(4):
                result[n] += north[i] * east[j] * grid[min(max(row + i - 1, 0), rows - 1), wrapped]
    return result
