"""The true sea surface. It depends on the seed and the amplitudes, never on the mission."""

import numpy as np

from hpcalt.simulate.climate import Climate
from hpcalt.simulate.clock import TREND_EPOCH_S, YEAR_S, annual
from hpcalt.simulate.earth import KM_PER_DEGREE, Sites
from hpcalt.simulate.gridded_ocean import gridded_ocean
from hpcalt.simulate.scenario import Scenario
from hpcalt.simulate.waves import generator, random_field

_CELL_DEG = 2  # each cell holds at most one seamount, wholly inside it


class Ocean:
    """The mean surface and the anomaly about it, in metres on the T/P ellipsoid."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        seed = scenario.seed
        self._short_scale = random_field(
            generator(seed, "short scale"), scenario.short_scale_m, 96, (25, 250), slope=-3
        )
        self._mss_error = random_field(
            generator(seed, "mss error"), scenario.mss_error_m, 48, (50, 1000), slope=-2
        )
        self._eddies = random_field(
            generator(seed, "eddies"),
            1.0,
            144,
            (25, 900),
            (30, 300),
            slope=scenario.eddy_spectral_slope,
            flat_beyond_km=550,
        )
        self._large_scale = random_field(
            generator(seed, "large scale"), scenario.large_scale_m, 24, (1500, 5000), (70, 250)
        )
        self._seamounts = _scatter_seamounts(generator(seed, "seamounts"), scenario.seamount_m)
        self._climate = Climate(scenario)
        self._maps = None
        if scenario.ocean_file:
            self._maps = gridded_ocean(scenario.ocean_file, scenario.ocean_variable)

    def mean_surface_m(self, sites: Sites) -> np.ndarray:
        """EGM96, short-scale slopes and seamounts."""
        row = np.minimum((sites.latitude + 90) / _CELL_DEG, 180 / _CELL_DEG - 1).astype(np.intp)
        column = (sites.longitude / _CELL_DEG).astype(np.intp) % (360 // _CELL_DEG)
        latitude, longitude, half_height, half_width, peak_m = self._seamounts[:, row, column]
        distance = ((sites.latitude - latitude) / half_height) ** 2
        distance += ((sites.longitude - longitude) / half_width) ** 2
        bump = np.maximum(1 - distance, 0)
        return (
            self._scenario.geoid_scale * sites.geoid_m
            + self._short_scale(sites.position_km)
            + peak_m * bump * bump * bump
        )

    def mss_error_m(self, sites: Sites) -> np.ndarray:
        """The files' mean sea surface minus the true one."""
        return self._mss_error(sites.position_km)

    def anomaly_m(self, sites: Sites, time_s: np.ndarray) -> np.ndarray:
        """Sea level above the mean surface; NaN where the scenario's file of maps has none."""
        if self._maps is None:
            return self._built_in_m(sites, time_s)
        mapped_m = self._maps(sites.latitude, sites.longitude, time_s)
        if self._scenario.add_built_in_ocean:
            mapped_m += self._built_in_m(sites, time_s)
        return mapped_m

    def _built_in_m(self, sites: Sites, time_s: np.ndarray) -> np.ndarray:
        """Eddies, large-scale variability, seasons, the trend and the climate's signals."""
        scenario = self._scenario
        eddy_rms_m = scenario.eddy_m + scenario.current_eddy_m * sites.current_strength
        return (
            eddy_rms_m * self._eddies(sites.position_km, time_s)
            + self._large_scale(sites.position_km, time_s)
            + 2 * scenario.seasonal_m * sites.sin_lat * sites.cos_lat * annual(time_s, 260)
            + scenario.trend_mm_per_year * 1e-3 / YEAR_S * (time_s - TREND_EPOCH_S)
            + self._climate.anomaly_m(sites, time_s)
        )


def _scatter_seamounts(rng: np.random.Generator, tallest_m: float) -> np.ndarray:
    """Latitude, longitude, radius in degrees of each, and height, shape (5, rows, columns)."""
    half = _CELL_DEG / 2
    latitude, longitude = np.mgrid[-90 + half : 90 : _CELL_DEG, half:360:_CELL_DEG]
    half_height = rng.uniform(35, 70, latitude.shape) / KM_PER_DEGREE
    half_width = half_height / np.cos(np.radians(latitude))
    present = (rng.random(latitude.shape) < 0.35) & (half_width < half)
    latitude += rng.uniform(-1, 1, latitude.shape) * (half - half_height)
    longitude += rng.uniform(-1, 1, latitude.shape) * (half - half_width)
    peak_m = present * tallest_m * rng.uniform(0.3, 1, latitude.shape)
    return np.stack([latitude, longitude, half_height, half_width, peak_m])
