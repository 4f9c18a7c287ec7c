"""What times and positions alone say of the satellites behind a list of records."""

import numpy as np

from hpcalt.geometry.sphere import distance_km, unit_vectors
from hpcalt.records import Array

_SLOWEST_KM_S, _FASTEST_KM_S = 5.3, 7.6  # over the ground; altimeters fly at 5.7 to 7.0
_SLACK_KM = 15.0  # allows for times that are rounded to the second
_STRAIGHT_S = 1200.0  # for this long, a track stays near a great circle
_MOST_RUNS = 64


def _steps(time_s: Array, latitude_deg: Array, longitude_deg: Array) -> tuple[Array, Array, Array]:
    """The order by time, and the seconds and kilometres between neighbours in it."""
    order = np.argsort(time_s, kind="stable")
    places = unit_vectors(latitude_deg[order], longitude_deg[order])
    return order, np.diff(time_s[order]), distance_km(places[1:], places[:-1])


def _impossible(step_s: Array, step_km: Array) -> Array:
    too_far = step_km > _FASTEST_KM_S * step_s + _SLACK_KM
    return (step_s < _STRAIGHT_S) & (too_far | (step_km < _SLOWEST_KM_S * step_s - _SLACK_KM))


def impossible_share(time_s: Array, latitude_deg: Array, longitude_deg: Array) -> float:
    """Of the steps between records close in time, the share that no satellite could have flown."""
    _, step_s, step_km = _steps(time_s, latitude_deg, longitude_deg)
    close = int(np.count_nonzero(step_s < _STRAIGHT_S))
    return int(np.count_nonzero(_impossible(step_s, step_km))) / max(close, 1)


def has_coarse_times(time_s: Array, latitude_deg: Array, longitude_deg: Array) -> bool:
    """Whether records that share a time usually lie further apart than a second's flight."""
    _, step_s, step_km = _steps(time_s, latitude_deg, longitude_deg)
    still_km = np.minimum(step_km[step_s == 0], 2 * _SLACK_KM).sum()
    return bool(still_km > _FASTEST_KM_S * (np.count_nonzero(step_s) + 1))


def split_satellites(time_s: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
    """Number the satellites, from 0, of a list that gives one after the other.

    Time steps back where a new one begins, but also in one satellite's list that is sorted by pass.
    So a run of rising times joins the first satellite that could have flown it too.
    """
    satellite = np.zeros(len(time_s), np.int64)
    starts = np.flatnonzero(np.diff(time_s) < -_STRAIGHT_S) + 1
    if len(starts) >= _MOST_RUNS:
        return satellite
    for start, stop in zip(starts, [*starts[1:], len(time_s)], strict=False):
        for number in range(satellite[:start].max() + 2):
            both = np.r_[np.flatnonzero(satellite[:start] == number), start:stop]
            order, step_s, step_km = _steps(time_s[both], latitude_deg[both], longitude_deg[both])
            changes = np.diff(both[order] >= start)  # the steps from one list to the other
            if not np.any(_impossible(step_s, step_km) & changes):
                satellite[start:stop] = number
                break
    return satellite


def spread_within_seconds(time_s: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
    """Give times of their own to neighbours whose times were cut to the same whole second."""
    if np.any(time_s % 1) or len(time_s) < 2:
        return time_s
    order, step_s, step_km = _steps(time_s, latitude_deg, longitude_deg)
    same_second = (step_s == 0) & (step_km < _SLACK_KM)
    group = np.cumsum(np.r_[True, ~same_second]) - 1
    moves = np.cumsum(np.r_[False, same_second & (step_km > 0)])  # a repeated row does not move
    firsts = np.flatnonzero(np.r_[True, ~same_second])
    place = moves - moves[firsts][group]
    places = np.maximum.reduceat(place, firsts) + 1
    spread_s = time_s.copy()
    spread_s[order] += place / places[group]
    return spread_s
