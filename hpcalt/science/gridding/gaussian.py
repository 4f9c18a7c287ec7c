"""Gaussian averages at 1° every five days (Zlotnicki and Beckley).

    H = Σ w h / Σ w,   w = exp(−0.6931 [(Δφ/wφ)² + (Δλ cos φ / wλ)² + (Δt/wt)²])

over the heights with |Δφ|, |Δλ| and |Δt| under their radii; φ is the node's latitude.

The weight separates. Each point's heights are first averaged in time, for 16 maps at once. A *run*
of neighbouring points reaches the same block of nodes, so spreading it is one small matrix product
with spatial weights that are computed once. Runs and batches of maps are fixed by the points and the
calendar, so every sum has the same order on any number of ranks.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.gridding.products import GAUSSIAN, Points

BATCH = 16
_LN2 = 0.6931  # as published
_COLUMNS = len(GAUSSIAN.longitude_deg)
_FIRST_LATITUDE = float(GAUSSIAN.latitude_deg[0])
_FIRST_LONGITUDE = float(GAUSSIAN.longitude_deg[0])
_PERIOD_S = GAUSSIAN.period_days * DAY_S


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
    def rows(self) -> int:
        """The most rows of nodes that one point can reach."""
        return math.ceil(2 * self.radius_latitude_deg)

    @property
    def columns(self) -> int:
        return math.ceil(2 * self.radius_longitude_deg)

    def first_row(self, latitude_deg: Array) -> Array:
        """The southernmost row of nodes that each latitude reaches."""
        edge = latitude_deg - self.radius_latitude_deg - _FIRST_LATITUDE
        return np.floor(edge).astype(np.int64) + 1

    def reaches(self, latitude_deg: Array, rows: range) -> Array:
        """Which latitudes bear on any of the rows: a band's own points and its halo."""
        first = self.first_row(latitude_deg)
        return (first + self.rows > rows.start) & (first < rows.stop) & (len(rows) > 0)


class Smoother:
    """The spatial weights of a set of points, for the nodes in `rows`."""

    def __init__(self, points: Points, footprint: Footprint, rows: range) -> None:
        self.points, self.footprint, self.rows = points, footprint, rows
        west = points.longitude_deg - footprint.radius_longitude_deg - _FIRST_LONGITUDE
        self.first_row = footprint.first_row(points.latitude_deg)
        first_column = np.floor(west).astype(np.int64) + 1
        self.first_column = first_column % _COLUMNS
        key = (points.pass_index.astype(np.int64) * 1024 + self.first_row) * 1024 + first_column
        self.run_starts = np.append(np.flatnonzero(np.diff(key, prepend=-(2**40))), len(key))
        self.pass_runs = np.searchsorted(self.run_starts, points.pass_starts())
        self.weights = np.empty((len(key), footprint.rows * footprint.columns), np.float32)
        _spatial_weights(
            self.weights.reshape(len(key), footprint.rows, footprint.columns),
            _FIRST_LATITUDE + self.first_row - points.latitude_deg,
            _FIRST_LONGITUDE + first_column - points.longitude_deg,
            self.first_row,
            _LN2 / footprint.width_latitude_deg**2,
            _LN2 * (np.cos(np.radians(GAUSSIAN.latitude_deg)) / footprint.width_longitude_deg) ** 2,
            footprint.radius_latitude_deg,
            footprint.radius_longitude_deg,
        )

    def add(self, sums: "GaussianSums", sla_m: Array, pass_time_s: Array) -> None:
        """Add (cycle, point) heights, given the (cycle, pass) times. NaN heights are left out."""
        for batch, totals in enumerate(sums.totals, sums.maps.start // BATCH):
            _add_batch(
                totals,
                self.rows.start,
                (batch * BATCH + 0.5) * _PERIOD_S,
                _LN2 / (self.footprint.width_days * DAY_S) ** 2,
                self.footprint.radius_days * DAY_S,
                sla_m,
                pass_time_s,
                self.points.pass_index,
                self.points.time_offset_s,
                self.pass_runs,
                self.run_starts,
                self.first_row,
                self.first_column,
                self.weights,
                self.footprint.columns,
            )


class GaussianSums:
    """Weighted heights and weights for some maps and rows."""

    def __init__(self, maps: range, rows: range, footprint: Footprint) -> None:
        self.maps = maps
        batches = (maps.stop - 1) // BATCH - maps.start // BATCH + 1 if maps else 0
        # Columns run on past 360°, and are folded back over the seam at the end.
        shape = (batches, len(rows), _COLUMNS + footprint.columns, 2 * BATCH)
        self.totals = np.zeros(shape, np.float32)

    def mean_m(self) -> Array:
        """The (map, row, column) averages, with NaN where no height is in reach."""
        batches, rows = self.totals.shape[:2]
        maps_m = np.empty((batches * BATCH, rows, _COLUMNS), np.float32)
        _divide(self.totals, maps_m)
        first = self.maps.start % BATCH
        return maps_m[first : first + len(self.maps)]


@kernel
def _spatial_weights(
    weights: Array,
    north_deg: Array,
    east_deg: Array,
    first_row: Array,
    latitude_rate: float,
    longitude_rates: Array,
    radius_latitude_deg: float,
    radius_longitude_deg: float,
) -> None:
    """`north_deg` and `east_deg` lead from each point to the first node of its block."""
    _, rows, columns = weights.shape
    ratio_steps = np.exp(-2 * longitude_rates)
    for i in range(len(weights)):
        east = east_deg[i]
        for r in range(rows):
            row, north = first_row[i] + r, north_deg[i] + r
            if not (0 <= row < len(longitude_rates) and abs(north) < radius_latitude_deg):
                weights[i, r] = 0.0
                continue
            # From node to node, a Gaussian changes by a ratio that itself changes by a constant.
            rate, ratio_step = longitude_rates[row], ratio_steps[row]
            weight = math.exp(-latitude_rate * north * north - rate * east * east)
            ratio = math.exp(-rate * (2 * east + 1))
            for c in range(columns):
                weights[i, r, c] = weight
                weight *= ratio
                ratio *= ratio_step
            if east + columns - 1 >= radius_longitude_deg:
                weights[i, r, columns - 1] = 0.0


@kernel
def _weigh_in_time(
    totals: Array, weights: Array, sla_m: Array, offset_s: Array, lag_s: float, rate: float
) -> None:
    """Add one cycle of one pass to one map. `lag_s` leads from the map to the pass's time."""
    scale = np.float32(math.exp(-rate * lag_s * lag_s))
    linear, square = np.float32(-2 * rate * lag_s), np.float32(-rate)
    for i in range(len(sla_m)):
        # The rest of the exponent is under 0.2, where five terms are exact in float32.
        x = offset_s[i] * (linear + square * offset_s[i])
        series = np.float32(1 / 24) + x * np.float32(1 / 120)
        series = np.float32(1 / 2) + x * (np.float32(1 / 6) + x * series)
        weight = scale + scale * x * (np.float32(1) + x * series)
        known = not np.isnan(sla_m[i])
        totals[i] += weight * sla_m[i] if known else np.float32(0)
        weights[i] += weight if known else np.float32(0)


@kernel
def _add_batch(
    totals: Array,
    first_own_row: int,
    first_map_s: float,
    rate: float,
    radius_s: float,
    sla_m: Array,
    pass_time_s: Array,
    pass_index: Array,
    time_offset_s: Array,
    pass_runs: Array,
    run_starts: Array,
    first_row: Array,
    first_column: Array,
    weights: Array,
    columns: int,
) -> None:
    rows, series = weights.shape[1] // columns, 2 * BATCH
    flat_totals = totals.reshape(len(totals), totals.shape[1] * series)
    block = np.empty((weights.shape[1], series), np.float32)
    block_rows = block.reshape(rows, columns * series)
    for p in range(len(pass_runs) - 1):
        start, stop = run_starts[pass_runs[p]], run_starts[pass_runs[p + 1]]
        exact_offset_s = time_offset_s[start:stop]
        offset_s = exact_offset_s.astype(np.float32)
        in_time = np.zeros((series, stop - start), np.float32)
        for cycle in range(len(sla_m)):
            heights = sla_m[cycle, start:stop]
            for m in range(BATCH):
                lag_s = pass_time_s[cycle, pass_index[start]] - (first_map_s + m * _PERIOD_S)
                if lag_s + exact_offset_s[0] < radius_s and lag_s + exact_offset_s[-1] > -radius_s:
                    a, b = 0, stop - start
                    while lag_s + exact_offset_s[a] <= -radius_s:
                        a += 1
                    while lag_s + exact_offset_s[b - 1] >= radius_s:
                        b -= 1
                    sums, total = in_time[m, a:b], in_time[BATCH + m, a:b]
                    _weigh_in_time(sums, total, heights[a:b], offset_s[a:b], lag_s, rate)
        by_point = np.empty((stop - start, series), np.float32)
        for i in range(stop - start):
            for s in range(2 * BATCH):
                by_point[i, s] = in_time[s, i]
        for run in range(pass_runs[p], pass_runs[p + 1]):
            a, b = run_starts[run], run_starts[run + 1]
            np.dot(weights[a:b].T, by_point[a - start : b - start], block)
            west = first_column[a] * series
            for r in range(rows):
                row = first_row[a] + r - first_own_row
                if 0 <= row < len(totals):
                    target, source = flat_totals[row, west : west + columns * series], block_rows[r]
                    for k in range(len(target)):
                        target[k] += source[k]


@kernel
def _divide(totals: Array, maps_m: Array) -> None:
    for batch in range(len(totals)):
        for row in range(totals.shape[1]):
            line = totals[batch, row].copy()
            for column in range(_COLUMNS, len(line)):
                for s in range(2 * BATCH):
                    line[column - _COLUMNS, s] += line[column, s]
            for m in range(BATCH):
                out = maps_m[batch * BATCH + m, row]
                for column in range(_COLUMNS):
                    out[column] = line[column, m] / line[column, BATCH + m]
