"""Height differences between two altimeters at fixed places, reduced to a bias or a pattern."""

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.crossovers import offsets
from hpcalt.science.crossovers.offsets import Solution

FEWEST_DIFFERENCES = 20
FEWEST_HEIGHTS_AT_A_POINT = 3
ONE_SURFACE_M = 0.005
_STEEPEST_M_PER_KM = 0.3  # of the geoid, over a trench
_SPIKE_TO_MEDIAN, _LEAST_SPIKE_M = 10, 0.05


def depths_to_try_m(wanted_m: float) -> list[float]:
    """Deep water is quietest, but a region may have only a slope, or only a shelf."""
    return [wanted_m, *(depth_m for depth_m in (200.0, 0.0) if depth_m < wanted_m)]


def stretch_s(span_s: float) -> float:
    """The length of the stretches of time whose errors count as independent: about ten a record."""
    return float(np.clip(span_s / 10, DAY_S / 2, 10 * DAY_S))


class Cells:
    """Differences at fixed places, averaged in boxes and stretches of time to keep memory small."""

    def __init__(
        self, latitude_deg: Array, longitude_deg: Array, weights: Array, span_s: float
    ) -> None:
        self._factors, self._weights = offsets.design(latitude_deg, longitude_deg), weights
        names, self._box = np.unique(
            offsets.boxes(latitude_deg, longitude_deg), return_inverse=True
        )
        self._boxes, self._stretch_s = len(names), stretch_s(span_s)
        self._cells: list[Array] = []
        self.count, self.cycles, self._squares_m2 = 0, 0, 0.0

    def add(self, difference_m: Array, time_s: Array) -> None:
        """Take in one cycle, without its NaNs and outliers."""
        at = np.flatnonzero(np.isfinite(difference_m))
        if not len(at):
            return
        at = at[offsets.inliers(difference_m[at])]
        stretch = (time_s[at] // self._stretch_s).astype(np.int64)
        cell, weights = (stretch - stretch.min()) * self._boxes + self._box[at], self._weights[at]
        columns = (*self._factors[at].T, difference_m[at])
        sums = np.array([np.bincount(cell, weights * column) for column in columns])
        used = np.flatnonzero(sums[0])
        names = used // self._boxes + stretch.min(), used % self._boxes
        self._cells.append(np.vstack([sums[:, used] / sums[0, used], sums[0, used], *names]))
        self.count, self.cycles = self.count + len(at), self.cycles + 1
        self._squares_m2 += float(np.var(difference_m[at])) * len(at)

    def solve(self, unknowns: int) -> Solution:
        """The mean difference, or with four unknowns its dr, dx, dy and dz."""
        *factors, difference_m, weights, stretch, box = np.concatenate(self._cells, axis=1)
        design = np.column_stack(factors[:unknowns])
        found = offsets.solve(design, difference_m, (stretch, box), weights)
        spread_m = (self._squares_m2 / self.count) ** 0.5
        return Solution(found.values_m, found.errors_m, self.count, spread_m)


def point_means(differences_m: Array) -> tuple[Array, Array]:
    """Each point's mean of (cycle, point) differences without spikes, and that mean's variance."""
    stack_m = np.sort(differences_m, axis=0)  # NaN last
    middle = np.isfinite(stack_m).sum(axis=0, keepdims=True) // 2
    away_m = np.abs(stack_m - np.take_along_axis(stack_m, middle, axis=0))
    if not np.isfinite(away_m).any():
        return np.full(stack_m.shape[1], np.nan), np.full(stack_m.shape[1], np.nan)
    kept = away_m <= max(_SPIKE_TO_MEDIAN * np.nanmedian(away_m), _LEAST_SPIKE_M)
    count = kept.sum(axis=0).astype(np.float64)
    count[count < FEWEST_HEIGHTS_AT_A_POINT] = np.nan
    mean_m = np.where(kept, stack_m, 0).sum(axis=0, dtype=np.float64) / count
    squares_m2 = (np.where(kept, stack_m - mean_m, 0) ** 2).sum(axis=0)
    return mean_m, squares_m2 / (count * (count - 1))


def beyond_sampling(stated_m: Array, apart_km: Array) -> bool:
    """Whether two runs' mean sea surfaces differ by more than their passes' distance can explain."""
    excess_m = np.abs(stated_m) - _STEEPEST_M_PER_KM * np.abs(np.nan_to_num(apart_km))
    excess_m = excess_m[np.isfinite(excess_m)]
    return bool(len(excess_m) and np.median(excess_m) > ONE_SURFACE_M)


def surfaces_really_differ(stated_m: Array, heights_m: Array) -> bool:
    """Whether a stated difference of two mean sea surfaces shows in the heights above them.

    Both are differences between two runs, at points in track order. Runs that share one surface
    still state different values, as each samples it where it happened to fly; the heights do not
    follow those. Where the surface itself is higher, the heights above it are lower by as much.
    Steps from point to point are compared, since the ocean's own change is smooth.
    """
    steps_m = np.diff([stated_m, heights_m])
    steps_m = steps_m[:, np.isfinite(steps_m).all(axis=0)]
    if steps_m.shape[1] < FEWEST_DIFFERENCES:
        return False
    surface_m, height_m = steps_m[:, offsets.inliers(steps_m[1])]
    squares_m2 = float(surface_m @ surface_m)
    if not squares_m2:
        return False
    followed = -float(surface_m @ height_m) / squares_m2
    error = float(np.std(height_m + followed * surface_m)) / squares_m2**0.5
    return followed > max(0.5, 4 * error)
