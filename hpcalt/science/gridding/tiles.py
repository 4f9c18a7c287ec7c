"""Rectangles of 1° cells, and their division among ranks by the work that each holds."""

import math
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.region import Region
from hpcalt.records import Array

ROWS, COLUMNS = 180, 360
_CELL_COST = 1.7  # dividing, packing and writing a cell costs as much as this many points


@dataclass(frozen=True)
class Tile:
    """Rows from 90°S and columns from 0°E. The columns run on past 360 where it crosses 0°."""

    rows: range
    columns: range

    @classmethod
    def covering(cls, region: Region | None) -> "Tile":
        """The cells that overlap a region; all of them for None."""
        if region is None:
            return cls(range(ROWS), range(COLUMNS))
        rows = range(math.floor(region.south) + 90, math.ceil(region.north) + 90)
        west, width = math.floor(region.west), math.ceil(region.east) - math.floor(region.west)
        if width >= COLUMNS:
            return cls(rows, range(COLUMNS))
        return cls(rows, range(west % COLUMNS, west % COLUMNS + width))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __bool__(self) -> bool:
        return bool(self.rows and self.columns)

    def finer(self, factor: int) -> "Tile":
        """The same rectangle, counted in cells that are `factor` times as fine."""
        return Tile(*(range(factor * r.start, factor * r.stop) for r in (self.rows, self.columns)))

    def within(self, whole: "Tile") -> tuple[slice, slice]:
        """Where it lies in the array of a tile that holds it."""
        south, west = self.rows.start - whole.rows.start, self.columns.start - whole.columns.start
        return slice(south, south + len(self.rows)), slice(west, west + len(self.columns))

    def cut_columns(self, values: Array) -> Array:
        """Its columns, from values whose last axis goes once round the globe."""
        if self.columns.stop <= values.shape[-1]:
            return values[..., self.columns.start : self.columns.stop]
        return values.take(self.columns, axis=-1, mode="wrap")

    def reached(self, row: Array, column: Array, reach: tuple[int, int]) -> Array:
        """Which blocks of `reach` cells overlap it, by the row and column where each starts."""
        east = (column + reach[1] - 1 - self.columns.start) % COLUMNS
        near = (row + reach[0] > self.rows.start) & (row < self.rows.stop)
        return near & (east < len(self.columns) + reach[1] - 1) & bool(self)


class Workload:
    """The cost of any tile: its cells, and the points that reach it from within or from its halo.

    Parameters
    ----------
    row, column, count : array, shape (n,)
        How many points have their block of cells start at each place.
    reach : (int, int)
        The rows and columns of such a block.
    """

    def __init__(self, row: Array, column: Array, count: Array, reach: tuple[int, int]) -> None:
        self.reach = reach
        starts = np.zeros((ROWS + 2 * reach[0], COLUMNS))
        np.add.at(starts, (row + reach[0], column % COLUMNS), count)
        # Four turns, from -360° on, so that no tile or halo has to wrap.
        self._sums = np.pad(np.tile(starts, 4).cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    def points(self, tile: Tile) -> int:
        """The points that reach a tile."""
        return int(self._points(*_edges(tile))) if tile else 0

    def _points(self, south: Array, north: Array, west: Array, east: Array) -> Array:
        south, north = south + 1, north + self.reach[0]
        west, east = np.maximum(west - self.reach[1] + 1, east - COLUMNS) + COLUMNS, east + COLUMNS
        sums = self._sums
        return sums[north, east] - sums[north, west] - sums[south, east] + sums[south, west]

    def _cost(self, south: Array, north: Array, west: Array, east: Array) -> Array:
        return self._points(south, north, west, east) + _CELL_COST * (north - south) * (east - west)

    def split(self, tile: Tile, parts: int) -> list[Tile]:
        """Halve it again and again, each time where the costlier side is cheapest.

        That keeps the halos short, and cuts the crowded rows at the turning latitudes in longitude.
        Some of the parts are empty if there are more of them than cells.
        """
        if parts == 1 or tile.shape == (1, 1):
            return [tile] + [Tile(range(0), range(0))] * (parts - 1)
        south, north, west, east = _edges(tile)
        few, many = parts // 2, parts - parts // 2
        at_row, at_column = np.arange(south + 1, north), np.arange(west + 1, east)
        before = self._cost(south, at_row, west, east), self._cost(south, north, west, at_column)
        after = self._cost(at_row, north, west, east), self._cost(south, north, at_column, east)
        best = int(np.maximum(np.concatenate(before) / few, np.concatenate(after) / many).argmin())
        if best < len(at_row):
            halves = [Tile(rows, tile.columns) for rows in _cut(tile.rows, best + 1)]
        else:
            halves = [Tile(tile.rows, part) for part in _cut(tile.columns, best - len(at_row) + 1)]
        return self.split(halves[0], few) + self.split(halves[1], many)


def _edges(tile: Tile) -> Array:
    return np.array([tile.rows.start, tile.rows.stop, tile.columns.start, tile.columns.stop])


def _cut(whole: range, length: int) -> tuple[range, range]:
    return whole[:length], whole[length:]
