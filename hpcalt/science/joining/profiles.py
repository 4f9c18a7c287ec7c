"""Mean profiles of missions that share no time: which passes to average, and what that leaves."""

import numpy as np

from hpcalt.geometry import sphere
from hpcalt.geometry.timescale import YEAR_S
from hpcalt.records import Array
from hpcalt.science.crossovers.offsets import inliers

MONTH_S = YEAR_S / 12
_SEASON_COVERED = 0.9
_SMOOTHING_KM = 150.0  # half the distance between T/P's tracks


def whole_years(time_s: Array, repeat_s: float, towards_s: float, most: float) -> Array:
    """Which times lie in up to `most` whole years, as near to `towards_s` as those can lie.

    Of a record shorter than a year, all are taken.
    """
    first_s, last_s = np.nanmin(time_s), np.nanmax(time_s)
    years = min((last_s - first_s + repeat_s) // YEAR_S, most)
    if not years:
        return np.isfinite(time_s)
    start_s = max(first_s, min(towards_s - years * YEAR_S / 2, last_s - years * YEAR_S))
    return (time_s >= start_s) & (time_s < start_s + years * YEAR_S)


def is_whole_year(time_s: Array, repeat_s: float) -> bool:
    """Whether the cycles that were flown at these times span a year or more."""
    return bool(np.nanmax(time_s) - np.nanmin(time_s) + repeat_s >= YEAR_S)


def same_season(time_s: Array, repeat_s: float, season_s: Array) -> Array | None:
    """Which (cycle, pass) times lie in the season of some other times, in the nearest year.

    None if the record covers that season in no year.
    """
    first_s, last_s = season_s.min() - repeat_s / 2, season_s.max() + repeat_s / 2
    shifts = (np.nanmin(time_s) - last_s) // YEAR_S, (np.nanmax(time_s) - first_s) // YEAR_S + 1
    for years in sorted(np.arange(*shifts), key=abs):
        within = (time_s - years * YEAR_S >= first_s) & (time_s - years * YEAR_S < last_s)
        cycles = np.count_nonzero(within, axis=0).max()
        if cycles >= max(_SEASON_COVERED * (last_s - first_s) // repeat_s, 1):
            return within
    return None


def slow_variance_m2(
    months: Array, anomalies_m: Array, factors: Array, weights: Array, whole_year: bool
) -> Array:
    """The variance that slow, large signals give a fit to a mean profile, from monthly fits.

    Such signals are the same all along the profile, so its own residuals cannot show them.

    Parameters
    ----------
    months : array, shape (month,)
        Counted from the first.
    anomalies_m : array, shape (month, place)
        Each month's mean less the profile.
    factors, weights : arrays, shapes (place, unknown) and (place,)
    """
    fits_m, fitted = [], []
    for month, anomaly_m in zip(months, anomalies_m, strict=True):
        known = np.isfinite(anomaly_m)
        if 2 * known.sum() > len(known):
            root = np.sqrt(weights[known])
            fit = np.linalg.lstsq(factors[known] * root[:, None], anomaly_m[known] * root)
            fits_m.append(fit[0])
            fitted.append(month)
    angle = np.array(fitted) * (2 * np.pi / 12)
    # Over whole years the seasons cancel, and a trend does not move the middle.
    harmless = [np.ones_like(angle), *([angle, np.cos(angle), np.sin(angle)] * whole_year)]
    if len(fitted) <= len(harmless):
        return np.zeros(factors.shape[1])
    model, values_m = np.column_stack(harmless), np.array(fits_m)
    residual_m = values_m - model @ np.linalg.lstsq(model, values_m)[0]
    return (residual_m**2).sum(axis=0) / (len(fitted) - len(harmless)) / len(fitted)


def smoothed(latitude_deg: Array, longitude_deg: Array, values_m: Array, places: Array) -> Array:
    """Values carried from one track to `places`, as unit vectors. Far from all, their area mean."""
    # Boxes of 1° first, so that the nearest few reach across the tracks.
    box = np.unique((latitude_deg + 90) // 1 * 360 + longitude_deg // 1, return_inverse=True)[1]
    sums = [np.bincount(box, axis) for axis in sphere.unit_vectors(latitude_deg, longitude_deg).T]
    sites = np.column_stack(sums) / np.linalg.norm(sums, axis=0)[:, None]
    means_m = np.bincount(box, values_m) / np.bincount(box)
    usual = inliers(means_m)
    far_m = float(np.average(means_m[usual], weights=np.hypot(*sites[usual, :2].T)))
    return sphere.spread(sites, means_m, places, _SMOOTHING_KM, far_m)
