"""Put records in time order and drop repeats."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array

# Records are 0.94 s or more apart, so anything much closer is the same measurement again.
REPEAT_WITHIN_S = 0.3
FAST_STEP_S = 0.6  # a shorter step is of a product at several records a second


def sampling_step_s(time_s: Array) -> float:
    """The step between ordered times, or 1 s if they are no closer than FAST_STEP_S as a rule.

    Each step counts by its length, so that near repeats of 1 Hz records do not pass for 5 Hz.
    """
    steps_s = np.diff(time_s)
    steps_s = np.sort(steps_s[steps_s < 2])
    if len(steps_s) < 4 or steps_s.sum() < 1:
        return 1.0
    step_s = float(steps_s[np.searchsorted(np.cumsum(steps_s), steps_s.sum() / 2)])
    return step_s if step_s < FAST_STEP_S else 1.0


def distinct_in_order(time_s: Array, has_height: Array) -> Array | slice:
    """The records to keep, by time. Of repeats, the first listed that has a height stays."""
    if np.all(np.diff(time_s) > REPEAT_WITHIN_S):
        return slice(None)
    order = np.argsort(time_s, kind="stable")
    within_s = REPEAT_WITHIN_S * sampling_step_s(time_s[order])
    group = np.cumsum(np.diff(time_s[order], prepend=-np.inf) > within_s)
    ranked = np.lexsort((order, ~has_height[order], group))
    return order[ranked[np.diff(group[ranked], prepend=0) > 0]]


@kernel
def is_tidy(
    time_s: Array, flight_s: Array, away_km: Array, start_s: float, end_s: float, most_km: float
) -> bool:
    """Whether all records are distinct, in order, and on the stretch of track between two times."""
    tidy = len(time_s) == 0 or (start_s <= flight_s[0] and flight_s[-1] <= end_s)
    for i in range(len(time_s)):
        tidy &= abs(away_km[i]) <= most_km
    for i in range(len(time_s) - 1):
        tidy &= (time_s[i + 1] - time_s[i] > REPEAT_WITHIN_S) & (flight_s[i + 1] > flight_s[i])
    return tidy
