"""The repeat-track analysis of Le Traon et al. (1994), on the (cycle, point) profiles of one pass.

Points are a second apart, and NaN is missing.
"""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.alongtrack import timemean
from hpcalt.science.alongtrack.filters import lanczos

STEP_KM, CUTOFF_KM = 7.0, 70.0
KEPT_EVERY = 5  # filtered nodes 35 km apart hold all that the filter passes
_BRIDGED_POINTS, _SHORTEST_STRETCH = 3, 12
_PROFILES_AT_ONCE = 64


@kernel
def _bend(values: Array, curvature: Array, gain: Array) -> None:
    """A sixth of the second derivative of the natural cubic spline through even points."""
    curvature[0] = curvature[-1] = 0.0
    for i in range(1, len(values) - 1):
        curvature[i] = (values[i - 1] - 2 * values[i] + values[i + 1] - curvature[i - 1]) * gain[i]
    for i in range(len(values) - 2, 0, -1):
        curvature[i] -= gain[i] * curvature[i + 1]


def resample(profiles_m: Array, places: Array) -> Array:
    """Natural cubic splines at increasing fractional points.

    A gap of up to 3 points is bridged by a line. A longer one ends a stretch, and a stretch of
    under 12 points is dropped.
    """
    result = np.full((len(profiles_m), len(places)), np.nan)
    values, bend, gain = np.zeros((3, profiles_m.shape[1]))
    _resample(profiles_m, places, values, bend, gain, result)
    return result


@kernel
def _resample(
    profiles_m: Array, places: Array, values: Array, bend: Array, gain: Array, result: Array
) -> None:
    length = profiles_m.shape[1]
    for i in range(1, length):
        gain[i] = 1 / (4 - gain[i - 1])
    for p in range(len(profiles_m)):
        first = last = -1
        node = 0
        for i in range(length + _BRIDGED_POINTS + 1):
            if i < length and not np.isnan(profiles_m[p, i]):
                values[i] = profiles_m[p, i]
                if first < 0:
                    first = last = i
                for j in range(last + 1, i):
                    values[j] = values[last] + (values[i] - values[last]) * (j - last) / (i - last)
                last = i
            elif first >= 0 and i - last > _BRIDGED_POINTS:
                if last - first + 1 >= _SHORTEST_STRETCH:
                    _bend(values[first : last + 1], bend[first : last + 1], gain)
                    while node < len(places) and places[node] <= last:
                        if places[node] >= first:
                            k = min(int(places[node]), last - 1)
                            t = places[node] - k
                            left = (1 - t) * (values[k] + t * (t - 2) * bend[k])
                            result[p, node] = left + t * (values[k + 1] + (t * t - 1) * bend[k + 1])
                        node += 1
                first = -1


def filtered(profiles_m: Array, distance_km: Array) -> tuple[Array, Array]:
    """Resample every 7 km and low-pass at 70 km.

    Returns
    -------
    places, heights_m
        Every fifth node as a fractional point, and the (cycle, node) heights there.
    """
    nodes_km = np.arange(0, distance_km[-1] + 1e-6, STEP_KM)
    beyond = -len(nodes_km) % KEPT_EVERY  # so that every profile starts on a kept node
    places = np.interp(nodes_km, distance_km, np.arange(len(distance_km)))
    padded = np.pad(places, (0, beyond), constant_values=np.inf)
    # One call serves many profiles, laid end to end beyond the filter's reach of each other.
    along_km = STEP_KM * np.arange(len(padded))
    starts_km = np.arange(min(len(profiles_m), _PROFILES_AT_ONCE)) * (along_km[-1] + 2 * CUTOFF_KM)
    along_km = np.add.outer(starts_km, along_km).ravel()
    result_m = np.empty((len(profiles_m), len(padded) // KEPT_EVERY))
    for first in range(0, len(profiles_m), _PROFILES_AT_ONCE):
        rows = slice(first, first + _PROFILES_AT_ONCE)
        heights_m = resample(profiles_m[rows], padded).ravel()
        smooth_m = lanczos(along_km[: len(heights_m)], heights_m, CUTOFF_KM, KEPT_EVERY)
        result_m[rows] = smooth_m[::KEPT_EVERY].reshape(-1, result_m.shape[1])
    return places[::KEPT_EVERY], result_m


def moments(heights_m: Array) -> Array:
    """For each column: the count, the mean, and the sum of squares about the mean."""
    sums, zero = np.zeros((1, 3, heights_m.shape[1])), np.zeros(len(heights_m), np.int64)
    timemean.accumulate(heights_m, zero, zero, zero + heights_m.shape[1], sums)
    count, total, squares = sums[0]
    mean = total / np.maximum(count, 1)
    return np.stack((count, mean, np.maximum(squares - total * mean, 0)))


def variance_changes(one_m: Array, other_m: Array, most_blocks: int) -> Array:
    """Sums for the change in variance between two (cycle, node) tables with the same gaps.

    Shaped (node, block of cycles, 3): the count, and the squares about each node's mean of the one,
    and of the other minus the one.
    """
    squares = []
    for own_m in (one_m, other_m):
        count, mean_m, _ = moments(own_m)
        squares.append(np.nan_to_num(own_m - mean_m) ** 2 * count / np.maximum(count - 1, 1))
    known = np.isfinite(other_m) & (count >= 2)
    blocks = min(most_blocks, len(one_m))
    starts = np.arange(blocks) * len(one_m) // blocks
    terms = np.stack([known, squares[0], squares[1] - squares[0]], -1)
    return np.add.reduceat(terms, starts).swapaxes(0, 1)


def sums_in_boxes(heights_m: Array, box: Array, boxes: int) -> Array:
    """The count and the sum of the heights, shaped (box, cycle, 2)."""
    sums = np.zeros((boxes, len(heights_m), 2))
    _add_to_boxes(heights_m, box, sums)
    return sums


@kernel
def _add_to_boxes(heights_m: Array, box: Array, sums: Array) -> None:
    for row in range(len(heights_m)):
        count = total = 0.0
        for i in range(len(box)):
            if not np.isnan(heights_m[row, i]):
                count += 1
                total += heights_m[row, i]
            if i + 1 == len(box) or box[i + 1] != box[i]:
                sums[box[i], row, 0] += count
                sums[box[i], row, 1] += total
                count = total = 0.0
