"""A line with annual and semi-annual terms, and errors that allow for autocorrelation."""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.timescale import YEAR_DAYS, YEAR_S
from hpcalt.records import Array
from hpcalt.robust import robust_std
from hpcalt.science.analysis.boxes import ratio
from hpcalt.science.analysis.uncertainty import Estimate, student

SHORTEST_SEASONAL_YEARS = 0.95
_MOST_CORRELATION = 0.98


@dataclass(frozen=True)
class TrendFit:
    """In the units of the series. Without seasons, their terms are NaN."""

    trend_per_year: Estimate
    annual: Estimate
    annual_peak_day: float  # days after 1 January
    semiannual: Estimate
    semiannual_peak_day: float
    correlation: float  # of the residuals, from one step to the next
    residual_rms: float
    line: Array  # at each time given
    fitted: Array  # the line and the seasons


def to_years(time_s: Array) -> Array:
    """Times as decimal years, to within a day."""
    return 1990 + time_s / YEAR_S


def fit_trend(years: Array, values: Array, seasons: bool = True) -> TrendFit | None:
    """Fit by least squares; None if the series is too short. NaN values take no part.

    The residuals are taken for a first-order autoregression on the series' usual step, so that the
    covariance of the terms is σ² (XᵀX)⁻¹ XᵀRX (XᵀX)⁻¹ with R = ρ^|i−j|, across gaps too.

    Parameters
    ----------
    years
        Increasing decimal years, shaped (n,).
    values
        Shaped (n,).
    seasons
        Also fit annual and semi-annual terms, which takes about a year of data.
    """
    known = np.isfinite(values) & np.isfinite(years)
    time, terms = years[known], 6 if seasons else 2
    if len(time) < terms + 4 or (seasons and np.ptp(time) < SHORTEST_SEASONAL_YEARS):
        return None
    angle = 2 * np.pi * (years % 1)
    waves = [wave(k * angle) for k in (1, 2) for wave in (np.cos, np.sin)]
    whole = np.column_stack([np.ones(len(years)), years - time.mean(), *waves][:terms])
    design = whole[known]
    normal = design.T @ design
    scale = np.sqrt(np.diag(normal))
    if not scale.all() or np.linalg.cond(normal / np.outer(scale, scale)) > 1e8:
        return None
    inverse = np.linalg.inv(normal)
    solution = inverse @ (design.T @ values[known])
    residual = values[known] - design @ solution

    intervals = np.diff(time)
    steps = np.maximum(np.rint(intervals / np.median(intervals[intervals > 0])), 1)
    place = np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)
    rho = _correlation(residual, steps == 1, terms)
    spread = inverse @ _correlated_normal(design, place, rho)
    left = max(len(time) - np.trace(spread), 1)
    covariance = (residual @ residual) / left * spread @ inverse
    factor = float(student(max(len(time) * (1 - rho) / (1 + rho) - 2, 2)))

    def season(first: int, per_year: int) -> tuple[Estimate, float]:
        if not seasons:
            return Estimate(np.nan, np.nan), np.nan
        pair = slice(first, first + 2)
        phase = np.arctan2(solution[first + 1], solution[first]) % (2 * np.pi)
        way = np.array([np.cos(phase), np.sin(phase)])
        error = np.sqrt(way @ covariance[pair, pair] @ way)
        day = phase / (2 * np.pi) * YEAR_DAYS / per_year
        return Estimate(float(np.hypot(*solution[pair])), float(factor * error)), float(day)

    return TrendFit(
        Estimate(float(solution[1]), factor * float(np.sqrt(covariance[1, 1]))),
        *season(2, 1),
        *season(4, 2),
        rho,
        float(np.sqrt(np.mean(residual**2))),
        whole[:, :2] @ solution[:2],
        whole @ solution,
    )


def trend_map(years: Array, values: Array) -> tuple[Array, Array]:
    """The trend of each series of (time, ...) values that is 60% complete, and its half-width."""
    found = np.full((2, *values.shape[1:]), np.nan)
    for box in zip(*np.nonzero(np.isfinite(values).mean(axis=0) >= 0.6), strict=True):
        if fit := fit_trend(years, values[:, *box]):
            found[:, *box] = fit.trend_per_year.value, fit.trend_per_year.half_width
    return found[0], found[1]


def _correlation(residual: Array, adjacent: Array, terms: int) -> float:
    products = (residual[1:] * residual[:-1])[adjacent]
    rho = float(np.nan_to_num(ratio(products.sum(), len(products) * np.mean(residual**2))))
    # Slow terms take the slow part of the noise with them, which makes the residuals look whiter.
    rho += (terms * (1 + rho) + 2 * rho) / len(residual)
    return min(max(rho, 0.0), _MOST_CORRELATION)


def _correlated_normal(design: Array, place: Array, rho: float) -> Array:
    """XᵀRX, without forming R."""
    reach = int(np.log(1e-4) / np.log(max(rho, 1e-4)))
    taps = rho ** np.abs(np.arange(-reach, reach + 1))
    regular = np.zeros((design.shape[1], place[-1] + 1))
    regular[:, place] = design.T
    return np.array([np.convolve(column, taps)[place + reach] for column in regular]) @ design


def outliers(values: Array, least: float, sigmas: float = 5) -> Array:
    """Which values lie further from their 7-point running median than `least` and `sigmas` σ."""
    from scipy.ndimage import median_filter

    found, known = np.zeros(len(values), bool), np.isfinite(values)
    if known.sum() >= 7:
        series = values[known]
        sigma = robust_std(np.diff(series)) / np.sqrt(2)
        off = np.abs(series - median_filter(series, 7, mode="mirror"))
        found[known] = off > max(least, sigmas * sigma)
    return found
