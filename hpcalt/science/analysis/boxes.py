"""Boxes of latitude and longitude, and averages over them."""

from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array


@dataclass(frozen=True)
class Boxes:
    """A global grid whose first box has its corner at 90°S, 0°E."""

    height_deg: float
    width_deg: float

    @property
    def latitude_deg(self) -> Array:
        return np.arange(-90, 90, self.height_deg) + self.height_deg / 2

    @property
    def longitude_deg(self) -> Array:
        return np.arange(0, 360, self.width_deg) + self.width_deg / 2

    @property
    def shape(self) -> tuple[int, int]:
        return round(180 / self.height_deg), round(360 / self.width_deg)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def index(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        """The box of each position, as row * columns + column."""
        rows, columns = self.shape
        row = np.minimum(((latitude_deg + 90) / self.height_deg).astype(np.int64), rows - 1)
        return row * columns + np.floor(longitude_deg / self.width_deg).astype(np.int64) % columns

    def area_mean(self, values: Array, where: Array | bool = True) -> Array:
        """The cos-latitude-weighted mean over the last two axes; NaN takes no part."""
        known, weight = np.isfinite(values) & where, np.cos(np.radians(self.latitude_deg))
        return ratio(values.sum(-1, np.float64, where=known) @ weight, known.sum(-1) @ weight)


def ratio(total: Array, count: Array, least: float = 0) -> Array:
    """total / count, and NaN where the count is not above zero or is below `least`."""
    enough = (count > 0) & (count >= least)
    return np.where(enough, total / np.where(enough, count, 1), np.nan)


def sums_by(index: Array, size: int, *columns: Array) -> Array:
    """The count, then the sum of each column, for each index. Shaped (size, 1 + columns)."""
    weights = (None, *columns)
    return np.column_stack([np.bincount(index, w, size).astype(float) for w in weights])


def smooth_neighbours(values: Array) -> Array:
    """A 1-2-1 average of adjacent boxes in both directions. Empty boxes stay empty."""
    known = np.isfinite(values)
    both = np.stack([np.where(known, values, 0), known])
    both = 2 * both + np.roll(both, 1, axis=2) + np.roll(both, -1, axis=2)
    padded = np.pad(both, ((0, 0), (1, 1), (0, 0)))
    total, weight = 2 * both + padded[:, 2:] + padded[:, :-2]
    return np.where(known, ratio(total, weight), np.nan)
