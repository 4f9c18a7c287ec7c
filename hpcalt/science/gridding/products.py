"""The axes of the two map products, as in the WOCE grids of Zlotnicki and Beckley."""

import math
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array


@dataclass(frozen=True)
class Product:
    """Map k covers the days from k * period to (k + 1) * period after 1990-01-01."""

    name: str
    step_deg: float
    period_days: int

    @property
    def latitude_deg(self) -> Array:
        return np.arange(-90, 90, self.step_deg) + self.step_deg / 2

    @property
    def longitude_deg(self) -> Array:
        return np.arange(0, 360, self.step_deg) + self.step_deg / 2

    @property
    def cells_per_degree(self) -> int:
        return round(1 / self.step_deg)

    def maps_over(self, first_s: float, last_s: float) -> range:
        """The maps whose own period overlaps a record."""
        period_s = self.period_days * DAY_S
        return range(math.floor(first_s / period_s), math.floor(last_s / period_s) + 1)

    def centre_days(self, maps: range) -> Array:
        return (np.arange(maps.start, maps.stop) + 0.5) * self.period_days


BINS = Product("ssh05d", 0.5, 10)
GAUSSIAN = Product("ssh10d", 1.0, 5)


@dataclass(frozen=True)
class Points:
    """Fixed points in track order. A point's time is its pass's time plus its offset."""

    latitude_deg: Array
    longitude_deg: Array  # 0 to 360
    pass_index: Array
    time_offset_s: Array

    def take(self, which: Array) -> "Points":
        return Points(*(values[which] for values in vars(self).values()))

    def pass_starts(self) -> Array:
        """Where each pass begins among the points, and where the last one ends."""
        starts = np.flatnonzero(np.diff(self.pass_index, prepend=-1))
        return np.append(starts, len(self.pass_index))
