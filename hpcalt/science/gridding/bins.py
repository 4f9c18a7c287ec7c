"""Plain averages in bins of 0.5° and ten days."""

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.gridding.products import BINS, Points

_ROWS, _COLUMNS, _STEP_DEG = len(BINS.latitude_deg), len(BINS.longitude_deg), BINS.step_deg
_COUNT_BITS = 13  # no orbit has a pass of 8192 seconds
_STEPS_PER_M = 2**24
_STEP_M = np.float32(1 / _STEPS_PER_M)


def bin_row(latitude_deg: Array) -> Array:
    """The row of bins that holds each latitude. A bin includes its southern and western edges."""
    row = ((latitude_deg + 90) * (1 / _STEP_DEG)).astype(np.int32)
    return np.minimum(row, _ROWS - 1, out=row)


def bin_column(longitude_deg: Array) -> Array:
    """The column of bins that holds each longitude."""
    return np.floor(longitude_deg * (1 / _STEP_DEG)).astype(np.int32) % _COLUMNS


class Binner:
    """The bin of each *run* of neighbouring points, found once. Those beyond `rows` are left out."""

    def __init__(self, points: Points, rows: range) -> None:
        self.points = points
        row, column = bin_row(points.latitude_deg), bin_column(points.longitude_deg)
        bins = (row - rows.start) * _COLUMNS + column
        pass_starts = points.pass_starts()
        edges = np.append(True, np.append(bins[1:] != bins[:-1], True))[: len(bins) + 1]
        edges[pass_starts] = True
        self.run_starts = np.flatnonzero(edges)
        self.run_bins = bins[self.run_starts[:-1]].astype(np.uint32)  # negatives become huge
        self.pass_runs = np.searchsorted(self.run_starts, pass_starts)

    def add(self, sums: "BinSums", sla_m: Array, pass_time_s: Array) -> None:
        """Add (cycle, point) heights, given the (cycle, pass) times. NaN heights are left out."""
        _add(
            sums.total_m.reshape(len(sums.maps), sums.size),
            sums.count.reshape(len(sums.maps), sums.size),
            sums.maps.start,
            BINS.period_days * DAY_S,
            sla_m,
            pass_time_s,
            self.points.pass_index,
            self.points.time_offset_s,
            self.pass_runs,
            self.run_starts,
            self.run_bins,
        )


class BinSums:
    """Sums and counts for some maps and rows."""

    def __init__(self, maps: range, rows: range) -> None:
        self.maps = maps
        self.size = len(rows) * _COLUMNS
        self.total_m = np.zeros((len(maps), len(rows), _COLUMNS), np.float32)
        self.count = np.zeros(self.total_m.shape, np.int32)

    def mean_m(self) -> Array:
        """The maps, with NaN in empty bins. They take the place of the sums, so ask only once."""
        maps_m = self.total_m
        del self.total_m
        _divide(maps_m.reshape(-1), self.count.reshape(-1))
        return maps_m


@kernel
def _divide(total_m: Array, count: Array) -> None:
    for i in range(len(count)):
        total_m[i] /= np.float32(count[i])


@kernel
def _running_sums(heights_m: Array, sums: Array) -> None:
    """Heights in the high bits and their count in the low ones. Integers add exactly, and fast."""
    later = sums[1 : len(heights_m) + 1]
    for i in range(len(heights_m)):
        steps = np.int64(np.rint(heights_m[i] * np.float32(_STEPS_PER_M)))
        later[i] = 0 if np.isnan(heights_m[i]) else (steps << _COUNT_BITS) + 1
    total = 0
    for i in range(len(later)):
        total += later[i]
        later[i] = total


@kernel
def _add(
    total_m: Array,
    count: Array,
    first_map: int,
    period_s: float,
    sla_m: Array,
    pass_time_s: Array,
    pass_index: Array,
    time_offset_s: Array,
    pass_runs: Array,
    run_starts: Array,
    run_bins: Array,
) -> None:
    sums, run_ends = np.zeros(1 << _COUNT_BITS, np.int64), run_starts[1:]
    for cycle in range(len(sla_m)):
        for p in range(len(pass_runs) - 1):
            start, stop = run_starts[pass_runs[p]], run_starts[pass_runs[p + 1]]
            time_s = pass_time_s[cycle, pass_index[start]]
            while start < stop and not np.isnan(time_s):
                period = np.floor((time_s + time_offset_s[start]) / period_s)
                end = stop
                while time_s + time_offset_s[end - 1] >= (period + 1) * period_s:
                    end -= 1
                at = int(period) - first_map
                if 0 <= at < len(total_m):
                    totals, counts, before = total_m[at], count[at], 0
                    _running_sums(sla_m[cycle, start:end], sums)
                    for run in range(np.uint64(pass_runs[p]), np.uint64(pass_runs[p + 1])):
                        so_far = sums[np.uint64(min(max(run_ends[run], start), end) - start)]
                        own, before = so_far - before, so_far
                        if run_bins[run] < len(totals):
                            totals[run_bins[run]] += np.float32(own >> _COUNT_BITS) * _STEP_M
                            counts[run_bins[run]] += own & (1 << _COUNT_BITS) - 1
                start = end
