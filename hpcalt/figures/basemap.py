"""The part of the Earth that a run's maps show, with its land."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcalt.records import Array

WIDTH_PX = 1080
_MOST_HEIGHT_PX = 560
_SEAM_DEG = 20  # through Africa, so that no ocean is cut


@dataclass(frozen=True)
class Extent:
    """Longitudes run on past 360° where a map crosses 0°."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, occupied: Array) -> "Extent":
        """The extent of the true cells of a global 1° grid, with a margin."""
        rows, columns = (np.flatnonzero(occupied.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return cls(_SEAM_DEG, _SEAM_DEG + 360, -70, 70)
        south, north = max(int(rows[0]) - 92, -90), min(int(rows[-1]) - 87, 90)
        gaps = np.diff(columns, append=columns[0] + 360)
        if gaps.max() < 90:
            return cls(_SEAM_DEG, _SEAM_DEG + 360, south, north)
        west = int(columns[(gaps.argmax() + 1) % len(columns)]) - 2
        return cls(west, west + 365 - int(gaps.max()), south, north)

    @property
    def is_global(self) -> bool:
        return self.east - self.west >= 360

    @cached_property
    def pixel_centres(self) -> tuple[Array, Array]:
        """Latitudes from the north and longitudes from the west, for true shapes in the middle."""
        across, up = self.east - self.west, self.north - self.south
        middle = 0 if self.is_global else np.radians(self.north + self.south) / 2
        shape = up / across / max(np.cos(middle), 0.2)
        width = min(WIDTH_PX, round(_MOST_HEIGHT_PX / shape))
        height = max(round(width * shape), 1)
        return (
            self.north - (np.arange(height) + 0.5) * up / height,
            self.west + (np.arange(width) + 0.5) * across / width,
        )

    def ticks(self) -> tuple[Array, Array]:
        """Round latitudes and longitudes to label."""

        def within(low: float, high: float, most: int) -> Array:
            step = next(s for s in (1, 2, 5, 10, 20, 30, 60) if (high - low) / s <= most)
            return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step

        room = max(len(self.pixel_centres[1]) // 130, 2)
        return within(self.south, self.north, 6), within(
            self.west, self.east, max(room, 6 * self.is_global)
        )


@dataclass(frozen=True)
class Basemap:
    extent: Extent
    land: Array  # at the extent's pixel centres

    @cached_property
    def coast(self) -> Array:
        """The land pixels that touch the sea."""
        around = np.pad(self.land, 1, mode="edge")
        inland = around[2:, 1:-1] & around[:-2, 1:-1] & around[1:-1, 2:] & around[1:-1, :-2]
        return self.land & ~inland

    def resample(self, values: Array) -> Array:
        """A global grid that starts at 90°S and 0°E, at every pixel."""
        latitude, longitude = self.extent.pixel_centres
        rows = ((latitude + 90) / 180 * values.shape[0]).astype(np.intp)
        columns = (longitude % 360 / 360 * values.shape[1]).astype(np.intp)
        return values[rows].take(columns, axis=1)


def latitude_text(degrees: float) -> str:
    return f"{abs(degrees):g}°" + ("N" if degrees > 0 else "S" if degrees < 0 else "")


def longitude_text(degrees: float) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):g}°" + ("" if east % 180 == 0 else "E" if east > 0 else "W")


def round_limit(values: Array, percentile: float = 98) -> float:
    """A round number at or above most of the absolute values."""
    size = np.abs(values[np.isfinite(values)])
    most = float(np.percentile(size, percentile)) if size.size else 0.0
    if most <= 0:
        return 1.0
    power = 10.0 ** np.floor(np.log10(most))
    return next(
        step * power for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10.0) if step * power >= most * 0.999
    )
