"""Gaussian averages at 1° every five days (Zlotnicki and Beckley).

    H = Σ w h / Σ w,   w = exp(−0.6931 [(Δφ/wφ)² + (Δλ cos φ / wλ)² + (Δt/wt)²])

over the heights with |Δφ|, |Δλ| and |Δt| under their radii; φ is the node's latitude.

The weight separates. Each point's heights are first averaged in time, for 16 maps at once. A *run*
of neighbouring points reaches the same block of nodes, so spreading it is one small matrix product
with spatial weights that are computed once. Runs are fixed by the points alone, so every sum has the
same order on any number of ranks.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.gridding.gaussian_kernels import (
    PATCH_COLUMNS,
    PATCH_ROWS,
    add_batch,
    fold_and_divide,
    spatial_weights,
)
from hpcalt.science.gridding.products import GAUSSIAN, Points

BATCH = 16
_LN2 = 0.6931  # as published
_COLUMNS = len(GAUSSIAN.longitude_deg)
_FIRST_LATITUDE = float(GAUSSIAN.latitude_deg[0])
_FIRST_LONGITUDE = float(GAUSSIAN.longitude_deg[0])


@dataclass(frozen=True)
class Footprint:
    """The half-weight widths of the Gaussian, and the radii of its box."""

    width_latitude_deg: float = 1.0
    width_longitude_deg: float = 2.0
    width_days: float = 5.0
    radius_latitude_deg: float = 2.0
    radius_longitude_deg: float = 4.0
    radius_days: float = 10.0

    @property
    def reach(self) -> tuple[int, int]:
        """The most rows and columns of nodes that one point can reach: its block."""
        return math.ceil(2 * self.radius_latitude_deg), math.ceil(2 * self.radius_longitude_deg)

    @property
    def patches(self) -> tuple[int, int]:
        """How many of the kernels' patches cover a block, northward and eastward."""
        return -(-self.reach[0] // PATCH_ROWS), -(-self.reach[1] // PATCH_COLUMNS)

    def block_start(self, latitude_deg: Array, longitude_deg: Array) -> tuple[Array, Array]:
        """The row and column of the south-western node of each point's block. Both may be negative."""
        south = latitude_deg - self.radius_latitude_deg - _FIRST_LATITUDE
        west = longitude_deg - self.radius_longitude_deg - _FIRST_LONGITUDE
        return np.floor(south).astype(np.int64) + 1, np.floor(west).astype(np.int64) + 1


class Smoother:
    """The spatial weights of a set of points, each of which reaches some node in `rows`."""

    def __init__(self, points: Points, footprint: Footprint, rows: range) -> None:
        self.points, self.footprint = points, footprint
        row, column = footprint.block_start(points.latitude_deg, points.longitude_deg)
        if len(row) and not rows.start - footprint.reach[0] < row.min() <= row.max() < rows.stop:
            raise ValueError("a point reaches none of the rows")
        key = (points.pass_index.astype(np.int64) * 1024 + row) * 1024 + column
        self.run_starts = np.append(np.flatnonzero(np.diff(key, prepend=-(2**40))), len(key))
        self.pass_runs = np.searchsorted(self.run_starts, points.pass_starts())
        self.run_rows = row[self.run_starts[:-1]] - rows.start + _spare_rows(footprint)
        self.run_columns = column[self.run_starts[:-1]] % _COLUMNS
        shape = (*footprint.patches, len(key), PATCH_ROWS, PATCH_COLUMNS)
        self.weights = _on_cache_lines(shape)
        cosine = np.cos(np.radians(GAUSSIAN.latitude_deg))
        for up, along in np.ndindex(footprint.patches):
            first_row = row + up * PATCH_ROWS
            spatial_weights(
                self.weights[up, along],
                _FIRST_LATITUDE + first_row - points.latitude_deg,
                _FIRST_LONGITUDE + along * PATCH_COLUMNS + column - points.longitude_deg,
                first_row,
                _LN2 / footprint.width_latitude_deg**2,
                _LN2 * (cosine / footprint.width_longitude_deg) ** 2,
                float(footprint.radius_latitude_deg),
                float(footprint.radius_longitude_deg),
            )

    def add(self, sums: "GaussianSums", sla_m: Array, pass_time_s: Array) -> None:
        """Add (cycle, point) heights, given the (cycle, pass) times. NaN heights are left out."""
        for maps, totals in sums.batches:
            add_batch(
                totals,
                GAUSSIAN.centre_days(maps) * DAY_S,
                _LN2 / (self.footprint.width_days * DAY_S) ** 2,
                self.footprint.radius_days * DAY_S,
                sla_m,
                pass_time_s,
                self.points.pass_index,
                self.points.time_offset_s,
                self.pass_runs,
                self.run_starts,
                self.run_rows,
                self.run_columns,
                self.weights,
            )


def _on_cache_lines(shape: tuple[int, ...]) -> Array:
    """An empty float32 array that starts a line of 64 bytes, so that no vector straddles two."""
    room = np.empty(math.prod(shape) + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


def _spare_rows(footprint: Footprint) -> int:
    """The sums have so many rows more on either side, so that no patch hangs over their edge."""
    return footprint.patches[0] * PATCH_ROWS


class GaussianSums:
    """Weighted heights and weights for some maps and rows."""

    def __init__(self, maps: range, rows: range, footprint: Footprint) -> None:
        self.maps, self._spare = maps, _spare_rows(footprint)
        self._shape = (len(maps), len(rows), _COLUMNS)
        # Columns run on past 360°, and are folded back over the seam at the end.
        height, width = len(rows) + 2 * self._spare, _COLUMNS + footprint.patches[1] * PATCH_COLUMNS
        self.batches = [
            (batch, np.zeros((height, len(batch), 2, width), np.float32))
            for batch in (maps[first : first + BATCH] for first in range(0, len(maps), BATCH))
        ]

    def mean_and_weight(self) -> tuple[Array, Array]:
        """The (map, row, column) averages in metres, NaN where no height is in reach, and Σ w."""
        mean_m, weight = np.empty((2, *self._shape), np.float32)
        for batch, totals in self.batches:
            own = slice(batch.start - self.maps.start, batch.stop - self.maps.start)
            fold_and_divide(totals[self._spare : -self._spare], mean_m[own], weight[own])
        return mean_m, weight
