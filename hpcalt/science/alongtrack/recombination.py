"""Recombine high-rate heights at the points of the track, as Zlotnicki and Beckley describe.

A line is fitted to one record's worth of samples around each point, from two adjacent records, with
time as the independent variable. Its noise is that of one record wherever the point falls, whereas
linear interpolation smooths most midway.

The fits share running sums over each record's samples. Those are made for a tile of records at a time,
so that they stay in the processor's cache and their loops vectorise.
"""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array, Records

_WILD_SAMPLE_M = 1.0
_LEAST_SHARE = 0.6
_TILE = 128


def recombine(
    records: Records,
    anomaly_m: Array,
    reasons: Array,
    max_gap_s: float,
    targets: tuple[tuple[Array, Array, Array], ...],
) -> None:
    """Refine what `interpolate` gave, for each (left, weight, out) of `targets`.

    The corrections and the mean surface exist only once a record, so their slope between the
    neighbouring records comes off the samples. A record's samples are then shifted so that their
    line passes through its own anomaly. That keeps the producer's 1 Hz height as the datum and
    cancels a bias in the samples, such as the 15 mm in PO.DAAC's later Poseidon cycles. With under
    60% of the samples, or without any, the interpolated value stays.
    """
    if samples := records.high_rate:
        time_s, slope = records.time_s, np.empty(len(records), np.float32)
        _slopes(time_s, records.fields["height"] - anomaly_m, reasons, max_gap_s, slope)
        time_offset_s = np.ascontiguousarray(samples.time_offset_s.T, np.float32)
        height_offset_m = np.ascontiguousarray(samples.height_offset_m.T, np.float32)
        _recombine(time_s, anomaly_m, slope, time_offset_s, height_offset_m, targets)


@kernel
def _recombine(
    time_s: Array,
    anomaly_m: Array,
    slope: Array,
    time_offset_s: Array,
    height_offset_m: Array,
    targets: tuple[tuple[Array, Array, Array], ...],
) -> None:
    rate = len(time_offset_s)
    # [j] holds Σ1, Σt, Σt², Σh and Σth over the first j samples of each record of the tile.
    sums, shift_m = np.zeros((rate + 1, 5, _TILE), np.float32), np.empty(_TILE)
    done = np.zeros(len(targets), np.int64)
    for first in range(0, len(time_s) - 1, _TILE - 1):  # a point needs the next record too
        stop = min(first + _TILE, len(time_s))
        for j in range(rate):
            times, heights = time_offset_s[j, first:stop], height_offset_m[j, first:stop]
            _add_sample(times, heights, slope[first:stop], sums[j], sums[j + 1])
        _shifts(sums[rate], rate, anomaly_m[first:stop], shift_m)
        for k, (left, weight, out) in enumerate(targets):
            done[k] = _fit_lines(
                time_s[first:stop], first, sums, shift_m, done[k], left, weight, out
            )


@kernel
def _slopes(time_s: Array, values: Array, reasons: Array, max_gap_s: float, slope: Array) -> None:
    last = len(time_s) - 1
    for i in range(len(time_s)):
        a, b = np.uint64(max(i - 1, 0)), np.uint64(min(i + 1, last))
        if reasons[a] != 0 or time_s[i] - time_s[a] > max_gap_s:
            a = np.uint64(i)
        if reasons[b] != 0 or time_s[b] - time_s[i] > max_gap_s:
            b = np.uint64(i)
        rate = (values[b] - values[a]) / (time_s[b] - time_s[a]) if b > a else 0.0
        slope[i] = rate if reasons[i] == 0 else np.nan


@kernel
def _add_sample(times: Array, heights: Array, slope: Array, before: Array, after: Array) -> None:
    zero, one = np.float32(0), np.float32(1)
    for i in range(len(slope)):
        t = times[i]
        h = heights[i] - slope[i] * t
        good = abs(h) < np.float32(_WILD_SAMPLE_M)
        after[0, i] = one if good else zero
        after[1, i] = t if good else zero
        after[3, i] = h if good else zero
    for i in range(len(slope)):
        after[2, i] = after[1, i] * after[1, i]
        after[4, i] = after[1, i] * after[3, i]
    for term in range(5):
        for i in range(len(slope)):
            after[term, i] += before[term, i]


@kernel
def _intercept(n: float, t: float, tt: float, h: float, th: float) -> float:
    return (h * tt - t * th) / (n * tt - t * t)


@kernel
def _shifts(sums: Array, rate: int, anomaly_m: Array, shift_m: Array) -> None:
    for i in range(len(anomaly_m)):
        n = np.float64(sums[0, i])
        own_m = _intercept(n, 1.0 * sums[1, i], sums[2, i], 1.0 * sums[3, i], sums[4, i])
        shift_m[i] = anomaly_m[i] - own_m if 2 * n >= rate else np.nan


@kernel
def _moved(
    sums: Array, i: np.uint64, first: np.uint64, stop: np.uint64, by_s: float, by_m: float
) -> tuple[float, float, float, float, float]:
    """The sums over some samples of a record, after moving them in time and height."""
    if np.isnan(by_m):
        return 0.0, 0.0, 0.0, 0.0, 0.0
    n = 1.0 * sums[stop, 0, i] - sums[first, 0, i]
    t = 1.0 * sums[stop, 1, i] - sums[first, 1, i]
    tt = 1.0 * sums[stop, 2, i] - sums[first, 2, i]
    h = 1.0 * sums[stop, 3, i] - sums[first, 3, i] + n * by_m
    th = 1.0 * sums[stop, 4, i] - sums[first, 4, i] + t * by_m
    return n, t + n * by_s, tt + by_s * (2 * t + n * by_s), h, th + by_s * h


@kernel
def _fit_lines(
    time_s: Array,
    start: int,
    sums: Array,
    shift_m: Array,
    done: int,
    left: Array,
    weight: Array,
    out: Array,
) -> int:
    """Fit the targets from `done` on that lie in the tile at record `start`; give the next one."""
    rate = np.uint64(len(sums) - 1)
    for k in range(done, len(left)):
        if left[k] >= start + len(time_s) - 1:
            return k
        if left[k] < 0 or weight[k] == 0.0:
            continue
        i, after = np.uint64(left[k] - start), np.uint64(left[k] - start + 1)
        step_s = time_s[after] - time_s[i]
        first = np.uint64(int(weight[k] * rate + 0.5))
        a = _moved(sums, i, first, rate, -weight[k] * step_s, shift_m[i])
        b = _moved(sums, after, np.uint64(0), first, (1 - weight[k]) * step_s, shift_m[after])
        if a[0] + b[0] >= _LEAST_SHARE * rate:
            out[k] = _intercept(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4])
    return len(left)
