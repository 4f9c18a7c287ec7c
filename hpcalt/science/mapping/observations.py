"""From a mission's heights to what is mapped: passes, and means over 20 km of each."""

import numpy as np

from hpcalt.geometry.sphere import RADIUS_KM, unit_vectors
from hpcalt.geometry.timescale import DAY_S
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.robust import robust_std

# A row is one height, or the mean of `count` of them. Tables are ordered by pass, then by time.
OBSERVATION = np.dtype(
    [
        ("day", "f8"),  # since 1990
        ("pass_id", "i8"),
        ("place", "f4", 3),  # a unit vector
        ("height_m", "f4"),
        ("count", "f4"),  # less than the number of heights where they scatter unusually
        ("shore", "f4"),  # see `SeaMask.shore`
        ("mission", "i4"),
    ]
)
BIN_KM = 20.0
_LONGEST_GAP_S = 1200.0
_FASTEST_KM_PER_S = 8.0
_JUMP_KM = 100.0  # allows for times that are rounded
_SPIKE_SIGMAS = 6.0
_SMALLEST_SPIKE_M = 0.12
_SPIKE_WINDOW_KM = 35.0
_EDDY_WINDOW_KM = 300.0


def as_passes(
    mission: int, time_s: Array, latitude_deg: Array, longitude_deg: Array, height_m: Array
) -> Array:
    """One mission's heights, in order of time, as a table that is cut into passes.

    A pass ends where the latitude turns, at a long gap, and at a jump that no satellite could fly.
    """
    table = np.zeros(len(time_s), OBSERVATION)
    table["day"], table["height_m"] = time_s / DAY_S, height_m
    table["place"] = unit_vectors(latitude_deg.astype(float), longitude_deg.astype(float))
    table["count"], table["mission"] = 1, mission
    table["pass_id"] = _number_passes(time_s, latitude_deg.astype(float), steps_km(table))
    return table


def steps_km(table: Array) -> Array:
    """The distance of each row from the one before; 0 for the first."""
    place = table["place"].astype(float)
    return RADIUS_KM * np.linalg.norm(np.diff(place, axis=0, prepend=place[:1]), axis=1)


def pass_starts(table: Array) -> Array:
    """The first row of each pass, and the end of the last."""
    return np.append(np.flatnonzero(np.diff(table["pass_id"], prepend=-1)), len(table))


def along_km(table: Array) -> Array:
    """A distance that grows along each pass, and leaps far between two."""
    return np.cumsum(steps_km(table) + 1e5 * (np.diff(table["pass_id"], prepend=-1) != 0))


@kernel
def _number_passes(time_s: Array, latitude_deg: Array, step_km: Array) -> Array:
    numbers = np.zeros(len(time_s), np.int64)
    heading = 0.0
    for i in range(1, len(time_s)):
        gap_s, rise = time_s[i] - time_s[i - 1], latitude_deg[i] - latitude_deg[i - 1]
        leaps = gap_s > _LONGEST_GAP_S or step_km[i] > _FASTEST_KM_PER_S * gap_s + _JUMP_KM
        ends = leaps or rise * heading < 0
        numbers[i] = numbers[i - 1] + ends
        if ends:
            heading = 0.0
        elif rise != 0:
            heading = rise
    return numbers


@kernel
def _running_median(distance_km: Array, height_m: Array, half_km: float) -> Array:
    """NaN where the window holds too few heights to outvote a bad one."""
    medians = np.full(len(height_m), np.nan)
    window = np.empty(15)
    for i in range(len(height_m)):
        size = 0
        for j in range(max(i - 7, 0), min(i + 8, len(height_m))):
            if abs(distance_km[j] - distance_km[i]) <= half_km:
                k = size
                while k > 0 and window[k - 1] > height_m[j]:
                    window[k] = window[k - 1]
                    k -= 1
                window[k] = height_m[j]
                size += 1
        if size >= 3:
            medians[i] = 0.5 * (window[size // 2] + window[(size - 1) // 2])
    return medians


def white_noise_m(table: Array) -> float:
    """The noise of one height, from second differences along the passes; 0 if there are too few."""
    distance_km, height_m = along_km(table), table["height_m"].astype(float)
    close = distance_km[2:] - distance_km[:-2] < 2 * BIN_KM
    return robust_std(np.diff(height_m, 2)[close]) / np.sqrt(6) if close.sum() >= 10 else 0.0


def spikes(table: Array, noise_m: float) -> Array:
    """Which heights stand far from the median of their neighbours along the pass."""
    height_m = table["height_m"].astype(float)
    off_m = np.abs(height_m - _running_median(along_km(table), height_m, _SPIKE_WINDOW_KM))
    return np.asarray(off_m > max(_SPIKE_SIGMAS * noise_m, _SMALLEST_SPIKE_M))


@kernel
def _bin_starts(distance_km: Array, length_km: float) -> Array:
    starts = np.empty(len(distance_km), np.int64)
    size = 0
    for i in range(len(distance_km)):
        if size == 0 or distance_km[i] - distance_km[starts[size - 1]] > length_km:
            starts[size] = i
            size += 1
    return starts[:size]


def in_bins(table: Array, noise_m: float) -> Array:
    """Means over about BIN_KM of each pass. One whose heights scatter unusually counts for less."""
    if not len(table):
        return table
    # Three heights at 1 Hz span 12 to 14 km, and stand for 18 to 21 km of track.
    starts = _bin_starts(along_km(table), 0.8 * BIN_KM)
    count = np.diff(starts, append=len(table))
    bins = table[starts]
    place = np.add.reduceat(table["place"].astype(float), starts)
    bins["place"] = place / np.linalg.norm(place, axis=1, keepdims=True)
    bins["day"] = np.add.reduceat(table["day"], starts) / count
    bins["shore"] = np.add.reduceat(table["shore"], starts) / count
    bins["height_m"] = np.add.reduceat(table["height_m"].astype(float), starts) / count
    off_m = table["height_m"] - np.repeat(bins["height_m"], count)
    scatter_m2 = np.add.reduceat(off_m**2, starts) / np.maximum(count - 1, 1)
    bins["count"] = count / np.maximum(scatter_m2 / (2 * max(noise_m, 0.02)) ** 2, 1)
    return bins


def openness(table: Array) -> Array:
    """A weight that is 1 in the open sea, and small where land may spoil a height."""
    return 1 / (1 + (table["shore"].astype(float) / 0.25) ** 2)


def running_mean_m(table: Array, half_km: float) -> Array:
    """The mean height of the same pass within `half_km` of each row."""
    distance_km = along_km(table)
    weight = openness(table)
    total_m, weights = np.cumsum(
        np.pad([weight * table["height_m"], weight], ((0, 0), (1, 0))), axis=1
    )
    first = np.searchsorted(distance_km, distance_km - half_km)
    last = np.searchsorted(distance_km, distance_km + half_km, side="right")
    return (total_m[last] - total_m[first]) / (weights[last] - weights[first])


def eddy_part_m(table: Array) -> Array:
    """The heights less their mean over 600 km of the pass, which holds its bias and orbit error."""
    return table["height_m"] - running_mean_m(table, _EDDY_WINDOW_KM)
