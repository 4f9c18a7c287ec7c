"""Put records in time order and drop repeats."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array

# Records are 0.98 s or more apart, so anything much closer is the same measurement again.
REPEAT_WITHIN_S = 0.3


def distinct_in_order(time_s: Array, has_height: Array) -> Array | slice:
    """The records to keep, by time. Of repeats, the first listed that has a height stays."""
    if np.all(np.diff(time_s) > REPEAT_WITHIN_S):
        return slice(None)
    order = np.argsort(time_s, kind="stable")
    group = np.cumsum(np.diff(time_s[order], prepend=-np.inf) > REPEAT_WITHIN_S)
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
