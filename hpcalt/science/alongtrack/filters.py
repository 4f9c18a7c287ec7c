"""Along-track filters that respect gaps."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.alongtrack.ordering import FAST_STEP_S, sampling_step_s


def one_second_means(time_s: Array, values: Array, kept: Array) -> Array:
    """For records at several a second, each kept value becomes the mean of those in its second.

    A point that is interpolated between two of them then draws on all the samples around it.
    """
    if len(time_s) < 2 or np.diff(time_s).min() >= FAST_STEP_S or sampling_step_s(time_s) == 1:
        return values
    means = running_mean(time_s, np.where(kept, values, np.nan), 0.499)
    return np.where(kept, means, values)


@kernel
def running_mean(time_s: Array, values: Array, half_width_s: float) -> Array:
    """The mean of the known values within `half_width_s` of each record; NaN where it has none."""
    result = np.empty(len(values))
    first = last = count = 0
    total = 0.0
    for i in range(len(values)):
        while last < len(values) and time_s[last] <= time_s[i] + half_width_s:
            if not np.isnan(values[last]):
                total += values[last]
                count += 1
            last += 1
        while time_s[first] < time_s[i] - half_width_s:
            if not np.isnan(values[first]):
                total -= values[first]
                count -= 1
            first += 1
        result[i] = np.nan if np.isnan(values[i]) else total / count
    return result


@kernel
def lanczos(distance_km: Array, values: Array, cutoff_km: float, every: int = 1) -> Array:
    """Low-pass filter that halves a wave of `cutoff_km`: weights sinc(2 d / L) sinc(d / L), d < L.

    The weights of the known values are scaled to a sum of one. Where gaps leave so few that the
    negative lobes would amplify the noise, a value stays as it is. With `every`, only every so
    many are filtered.
    """
    steps = 1024
    table = np.sinc(2 * np.arange(steps + 1) / steps) * np.sinc(np.arange(steps + 1) / steps)
    result = values.copy()
    first = 0
    for i in range(0, len(values), every):
        if np.isnan(values[i]):
            continue
        while distance_km[first] <= distance_km[i] - cutoff_km:
            first += 1
        total = weights = squares = 0.0
        for j in range(first, len(values)):
            apart = abs(distance_km[j] - distance_km[i]) / cutoff_km
            if apart >= 1:
                break
            if not np.isnan(values[j]):
                weight = table[int(apart * steps + 0.5)]
                total += weight * values[j]
                weights += weight
                squares += weight * weight
        if weights > np.sqrt(squares):
            result[i] = total / weights
    return result
