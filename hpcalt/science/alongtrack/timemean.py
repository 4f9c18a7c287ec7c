"""Each point's mean over time, and the anomalies about it."""

import numpy as np

from hpcalt.jit import Integer, kernel
from hpcalt.records import Array

_MOST_ROUNDS = 20


@kernel
def accumulate(values: Array, rows: Array, first: Array, last: Array, sums: Array) -> None:
    """Add (pass, column) values from column `first` up to `last` to the count, sum and squares.

    `sums` is shaped (pass, 3, column), and `rows` says which of its passes each row of values is.
    """
    for row in range(len(values)):
        line = values[row, first[row] : last[row]]
        count = sums[rows[row], 0, first[row] : last[row]]
        total = sums[rows[row], 1, first[row] : last[row]]
        squares = sums[rows[row], 2, first[row] : last[row]]
        for k in range(len(line)):
            known = not np.isnan(line[k])
            value = np.float64(line[k]) if known else 0.0
            count[k] += known
            total[k] += value
            squares[k] += value * value


def mean_and_spread(sums: Array) -> tuple[Array, Array, Array]:
    """Count, mean and standard deviation from `accumulate`, flat; NaN where there are too few."""
    count, total, squares = (sums[:, k].ravel() for k in range(3))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        variance = np.maximum(squares - total * mean, 0) / (count - 1)
    return count.astype(np.int32), mean, np.where(count > 1, np.sqrt(variance), np.nan)


class PointSums:
    """Running sums over the cycles at each point, and a bit for each cycle that it has."""

    def __init__(self, cycles: int, points: int) -> None:
        self.count = np.zeros(points, np.int32)
        self.total_m, self.squares_m2 = np.zeros(points), np.zeros(points)
        self.lowest_m = np.full(points, np.inf, np.float32)
        self.highest_m = np.full(points, -np.inf, np.float32)
        self.present = np.zeros((-(-cycles // 8), points), np.uint8)  # cycle 8i + j is bit j of [i]

    def add(self, cycle: int, heights_m: Array) -> None:
        """Add the float32 heights of a cycle, counted from 0."""
        _add_moments(heights_m, self.count, self.total_m, self.squares_m2)
        bits, bit = self.present[cycle // 8], np.uint8(1 << cycle % 8)
        _add_extremes(heights_m, self.lowest_m, self.highest_m, bits, bit)

    def replace(self, points: Array, other: "PointSums") -> None:
        """Take the sums of some points from `other`."""
        for name, values in vars(other).items():
            getattr(self, name)[..., points] = values

    def mean_and_spread_m(self) -> tuple[Array, Array]:
        """NaN where there are too few heights."""
        return mean_and_spread(np.array([[self.count, self.total_m, self.squares_m2]]))[1:]

    def suspects(self, limit_m: float) -> Array:
        """The points at which a height lies over `limit_m` from the mean of the others."""
        with np.errstate(invalid="ignore", divide="ignore"):
            mean_m = self.total_m / self.count
            furthest_m = np.maximum(self.highest_m - mean_m, mean_m - self.lowest_m)
            from_others_m = furthest_m * self.count / (self.count - 1)
        return np.flatnonzero((self.count > 1) & (from_others_m > limit_m))


def without_spikes(heights_m: Array, limit_m: float) -> Array:
    """(cycle, point) heights, with NaN for those over `limit_m` from the mean of the rest.

    The search starts from the median, which a spike cannot drag along as it does the mean. Of two
    middle heights, the one nearer the mean sea surface is trusted.
    """
    ordered, points = np.sort(heights_m, axis=0), np.arange(heights_m.shape[1])
    count = np.isfinite(heights_m).sum(axis=0)
    lower, upper = ordered[(count - 1) // 2, points], ordered[count // 2, points]
    kept = np.abs(heights_m - np.where(np.abs(lower) < np.abs(upper), lower, upper)) <= limit_m
    for _ in range(_MOST_ROUNDS):
        mean_m = np.sum(heights_m, axis=0, where=kept, dtype=np.float64) / kept.sum(axis=0)
        kept, before = np.abs(heights_m - mean_m.astype(np.float32)) <= limit_m, kept
        if np.array_equal(kept, before):
            break
    return np.where(kept, heights_m, np.float32(np.nan))


@kernel
def _add_moments(heights_m: Array, count: Array, total: Array, squares: Array) -> None:
    for k in range(len(heights_m)):
        known = not np.isnan(heights_m[k])
        value = np.float64(heights_m[k]) if known else 0.0
        count[k] += known
        total[k] += value
        squares[k] += value * value


@kernel
def _add_extremes(
    heights_m: Array, lowest: Array, highest: Array, bits: Array, bit: Integer
) -> None:
    for k in range(len(heights_m)):
        height, low, high = heights_m[k], lowest[k], highest[k]
        lowest[k] = height if height < low else low
        highest[k] = height if height > high else high
        bits[k] |= np.uint8(0) if np.isnan(height) else bit
