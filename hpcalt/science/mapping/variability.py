"""How strong the eddies are at each place, from the variance along the passes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hpcalt.geometry.sphere import KM_PER_DEGREE, position_deg
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.mapping.layout import Grid
from hpcalt.science.mapping.observations import eddy_part_m, openness

CELLS = Grid(0.5, range(360), range(720))
# Sums are whole numbers, so that their order does not matter.
ONE_HEIGHT = 1000
_UNIT_M2 = 1e-8
_SCALES_KM = (1000.0, 300.0, 120.0)
_TRUSTED_COUNT = 60.0  # so many 20 km means weigh as much as the estimate at the next larger scale
_LEAST_M = 0.005


def empty_sums() -> Array:
    """The summed weights and weighted squares in each of CELLS."""
    return np.zeros((2, *CELLS.shape), np.int64)


def cell_of(table: Array) -> Array:
    """The flat index among CELLS of each height."""
    latitude_deg, longitude_deg = position_deg(table["place"].astype(float))
    row = np.minimum((latitude_deg + 90) / CELLS.step_deg, CELLS.shape[0] - 1).astype(int)
    return row * CELLS.around + (longitude_deg / CELLS.step_deg).astype(int) % CELLS.around


def add_to_sums(sums: Array, bins: Array) -> None:
    cell = cell_of(bins)
    weight = openness(bins)
    np.add.at(sums[0].reshape(-1), cell, np.ceil(weight * ONE_HEIGHT).astype(np.int64))
    squares = np.rint(weight * eddy_part_m(bins) ** 2 / _UNIT_M2).astype(np.int64)
    np.add.at(sums[1].reshape(-1), cell, squares)


def _gaussian_sums(values: Array, scale_km: float) -> Array:
    """Σ value × exp(−d²/2 scale²) about each cell, for (..., row, column) values."""
    sigma = scale_km / (KM_PER_DEGREE * CELLS.step_deg)
    sums = ndimage.gaussian_filter1d(values, sigma, axis=-2, mode="constant")
    sigmas = np.minimum(sigma / np.cos(np.radians(CELLS.latitude_deg)), CELLS.around / 4)[:, None]
    gain = np.exp(-2 * (np.pi * sigmas * np.fft.rfftfreq(CELLS.around)) ** 2)
    return np.maximum(np.fft.irfft(np.fft.rfft(sums) * gain) * 2 * np.pi * sigma * sigmas, 0)


@dataclass(frozen=True)
class Variability:
    std_m: Array  # on CELLS

    @classmethod
    def of(cls, sums: Array) -> "Variability":
        """Each scale refines the one before, as far as it has heights to go by."""
        totals = sums * np.array([1 / ONE_HEIGHT, _UNIT_M2])[:, None, None]
        variance_m2 = totals[1].sum() / max(totals[0].sum(), 1e-9)
        for scale_km in _SCALES_KM:
            count, squares_m2 = _gaussian_sums(totals, scale_km)
            variance_m2 = (squares_m2 + _TRUSTED_COUNT * variance_m2) / (count + _TRUSTED_COUNT)
        return cls(np.sqrt(variance_m2 + _LEAST_M**2).astype(np.float32))

    @classmethod
    def uniform(cls, std_m: float) -> "Variability":
        return cls(np.full(CELLS.shape, std_m, np.float32))

    def at(self, places: Array) -> Array:
        """At unit vectors shaped (place, 3)."""
        return _interpolate(self.std_m, np.ascontiguousarray(places, np.float32))


@kernel
def _interpolate(values: Array, places: Array) -> Array:
    rows, columns = values.shape
    result = np.empty(len(places), np.float32)
    for i in range(len(places)):
        x, y, z = places[i, 0], places[i, 1], places[i, 2]
        row = (np.arctan2(z, np.sqrt(x * x + y * y)) / np.pi + 0.5) * rows - 0.5
        row = min(max(row, 0.0), rows - 1.001)
        column = (np.arctan2(y, x) / (2 * np.pi) + 1) * columns - 0.5
        r, c = int(row), int(column)
        up, right = row - r, column - c
        west, east = c % columns, (c + 1) % columns
        south = (1 - right) * values[r, west] + right * values[r, east]
        north = (1 - right) * values[r + 1, west] + right * values[r + 1, east]
        result[i] = (1 - up) * south + up * north
    return result
