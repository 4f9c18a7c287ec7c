"""The grid of the maps, and the overlapping tiles and spans of days in which they are solved.

Neighbours are blended with weights that fall smoothly to zero, so that no seam shows. The tiles
are fixed on the globe, whatever the region and the number of ranks.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcalt.geometry.sphere import KM_PER_DEGREE, RADIUS_KM, unit_vectors
from hpcalt.records import Array

TILE_DEG = 3.0
TILE_BLEND = 0.4
_SPARSE_PER_KM2 = 3e-4  # about five days of one mission, in means of 20 km
SPAN_DAYS = 15.0
SPAN_BLEND_DAYS = 8.0


def blend(inside: Array) -> Array:
    """A weight that rises smoothly from 0 to 1 as `inside` goes from −1/2 to 1/2.

    It is two parabolas, which bend as little as any such curve can.
    """
    inside = np.clip(inside, -0.5, 0.5)
    return 0.5 + 2 * inside * (1 - np.abs(inside))


@dataclass(frozen=True)
class Grid:
    """A window of the globe's cells. Columns count east from 0°, and may go past 360°."""

    step_deg: float
    rows: range
    columns: range

    @classmethod
    def over(cls, step_deg: float, west: float, width: float, south: float, north: float) -> "Grid":
        """The cells whose centres lie in a box."""

        def cells(low: float, high: float) -> range:
            return range(
                math.ceil(low / step_deg - 0.5 - 1e-9), math.floor(high / step_deg + 0.5 + 1e-9)
            )

        around = round(360 / step_deg)
        columns = cells(west, west + width)
        first = columns.start % around
        columns = range(around) if len(columns) >= around else range(first, first + len(columns))
        return cls(step_deg, cells(south + 90, north + 90), columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def around(self) -> int:
        return round(360 / self.step_deg)

    @property
    def is_periodic(self) -> bool:
        return len(self.columns) == self.around

    @property
    def latitude_deg(self) -> Array:
        return (np.array(self.rows) + 0.5) * self.step_deg - 90

    @property
    def longitude_deg(self) -> Array:
        return (np.array(self.columns) + 0.5) * self.step_deg

    def padded(self, cells: int) -> "Grid":
        rows = range(max(self.rows.start - cells, 0), min(self.rows.stop + cells, self.around // 2))
        columns = range(self.columns.start - cells, self.columns.stop + cells)
        return Grid(
            self.step_deg, rows, columns if len(columns) < self.around else range(self.around)
        )

    def cut(self, values: Array, inner: "Grid") -> Array:
        """The part of a field on this grid that lies on a smaller one."""
        first = inner.rows.start - self.rows.start
        columns = (np.array(inner.columns) - self.columns.start) % self.around
        return values[..., first : first + len(inner.rows), :][..., columns]

    def sample(self, values: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
        """Bilinear interpolation among those of the four nearest nodes that have a value."""
        row = (latitude_deg + 90) / self.step_deg - 0.5 - self.rows.start
        column = (longitude_deg / self.step_deg - self.columns.start) % self.around - 0.5
        inside = (np.abs(row - (len(self.rows) - 1) / 2) <= len(self.rows) / 2) & (
            column <= len(self.columns) - 0.5
        )
        total, weights = np.zeros((2, len(row)))
        for r in (np.floor(row), np.floor(row) + 1):
            for c in (np.floor(column), np.floor(column) + 1):
                near = values[
                    np.clip(r, 0, len(self.rows) - 1).astype(int),
                    (
                        c % self.around if self.is_periodic else np.clip(c, 0, self.shape[1] - 1)
                    ).astype(int),
                ]
                weight = (1 - np.abs(row - r)) * (1 - np.abs(column - c)) * np.isfinite(near)
                total += weight * np.nan_to_num(near)
                weights += weight
        return total / np.where(inside & (weights > 0), weights, np.nan)


@dataclass(frozen=True)
class Tile:
    """A box of latitude and longitude, and the plane that touches the globe at its centre."""

    latitude_deg: float
    longitude_deg: float
    height_deg: float
    width_deg: float
    blend: float = TILE_BLEND  # the share of its size over which it gives way to the next

    @cached_property
    def axes(self) -> Array:
        """The unit vectors east, north and up, as rows."""
        up = unit_vectors(self.latitude_deg, self.longitude_deg)
        east = unit_vectors(0.0, self.longitude_deg + 90)
        return np.array([east, np.cross(up, east), up])

    @property
    def half_km(self) -> tuple[float, float]:
        """How far its weight reaches east and north."""
        share = (1 + self.blend) / 2 * KM_PER_DEGREE
        widest_deg = max(abs(self.latitude_deg) - self.height_deg / 2, 0)
        return share * self.width_deg * math.cos(math.radians(widest_deg)), share * self.height_deg

    @property
    def radius_km(self) -> float:
        return math.hypot(*self.half_km)

    def project_km(self, places: Array) -> tuple[Array, Array]:
        """East and north on the plane, of unit vectors along the last axis."""
        x, y, z = np.moveaxis(places, -1, 0)
        east, north = (RADIUS_KM * (a * x + b * y + c * z) for a, b, c in self.axes[:2])
        return east, north

    def cells(self, step_deg: float) -> Grid:
        """The cells in which it has some weight. Their columns may be negative."""
        south, west = self.latitude_deg + 90, self.longitude_deg
        ranges = []
        for centre, size in ((south, self.height_deg), (west, self.width_deg)):
            reach = size * (1 + self.blend) / 2
            first = math.floor((centre - reach) / step_deg + 0.5)
            ranges.append(range(first, math.ceil((centre + reach) / step_deg - 0.5)))
        rows = range(max(ranges[0].start, 0), min(ranges[0].stop, round(180 / step_deg)))
        return Grid(step_deg, rows, ranges[1])

    def weights(self, cells: Grid) -> Array:
        north = np.abs(cells.latitude_deg - self.latitude_deg) / self.height_deg
        east = np.abs(cells.longitude_deg - self.longitude_deg) / self.width_deg
        return np.outer(blend((0.5 - north) / self.blend), blend((0.5 - east) / self.blend))


def blend_for(heights_per_km2: float) -> float:
    """Between far-flung passes neighbouring tiles differ more, so they are blended all across."""
    return 1.0 if heights_per_km2 < _SPARSE_PER_KM2 else TILE_BLEND


def tiles_on(grid: Grid, tile_blend: float = TILE_BLEND) -> list[Tile]:
    """The tiles that have some weight on a grid."""
    reach_deg = TILE_DEG * (1 + tile_blend) / 2
    south, north = grid.latitude_deg[0] - reach_deg, grid.latitude_deg[-1] + reach_deg
    near = [
        replace(tile, blend=tile_blend)
        for tile in tiles_of_globe()
        if south < tile.latitude_deg < north
    ]
    return [t for t in near if all(map(len, overlap(t.cells(grid.step_deg), grid)))]


def tiles_of_globe(size_deg: float = TILE_DEG) -> list[Tile]:
    """Tiles about `size_deg` of latitude on a side, row by row from the south."""
    rows = round(180 / size_deg)
    height_deg, tiles = 180 / rows, []
    for row in range(rows):
        latitude_deg = (row + 0.5) * height_deg - 90
        count = max(round(360 * math.cos(math.radians(latitude_deg)) / height_deg), 6)
        width_deg = 360 / count
        tiles += [
            Tile(latitude_deg, (k + 0.5) * width_deg, height_deg, width_deg) for k in range(count)
        ]
    return tiles


def overlap(cells: Grid, grid: Grid) -> tuple[Array, Array, Array, Array]:
    """The rows and columns of `cells` that lie on `grid`, and then the same as the grid's own."""
    rows = np.array(cells.rows, int) - grid.rows.start
    columns = (np.array(cells.columns, int) - grid.columns.start) % grid.around
    own_rows = np.flatnonzero((rows >= 0) & (rows < len(grid.rows)))
    own_columns = np.flatnonzero(columns < len(grid.columns))
    return own_rows, own_columns, rows[own_rows], columns[own_columns]


@dataclass(frozen=True)
class Span:
    """Consecutive maps that share a factorisation, with their weights."""

    maps: range
    days: Array
    weights: Array

    @property
    def centre_day(self) -> float:
        return float(self.days[0] + self.days[-1]) / 2

    @property
    def half_days(self) -> float:
        return float(self.days[-1] - self.days[0]) / 2


def spans_of(days: Array) -> list[Span]:
    """Cut the days of the maps into equal spans that overlap."""
    count = max(math.ceil((days[-1] - days[0] - SPAN_BLEND_DAYS) / SPAN_DAYS), 1)
    edges = np.linspace(days[0] + SPAN_BLEND_DAYS / 2, days[-1] - SPAN_BLEND_DAYS / 2, count + 1)
    edges[0], edges[-1] = -np.inf, np.inf
    spans = []
    for start, stop in pairwise(edges):
        weights = blend(np.minimum(days - start, stop - days) / SPAN_BLEND_DAYS)
        (held,) = np.nonzero(weights > 1e-3)
        if len(held):
            spans.append(Span(range(held[0], held[-1] + 1), days[held], weights[held]))
    return spans
