"""A line with annual and semi-annual terms, and 95% intervals that allow for long-memory noise."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcalt.geometry.timescale import YEAR_DAYS, YEAR_S
from hpcalt.records import Array
from hpcalt.robust import robust_std
from hpcalt.science.analysis.boxes import ratio
from hpcalt.science.analysis.trend_noise import NoiseModels
from hpcalt.science.analysis.uncertainty import UNKNOWN, Estimate

FEWEST_VALUES = 10
SHORTEST_SEASONAL_YEARS = 0.95
SHORTEST_TREND_YEARS = 2  # in less, a trend cannot be told from the seasons
SHORTEST_SURE_YEARS = 9  # in less, one El Niño sets the trend, and the noise is barely seen
_LEAST_EIGENVALUE = 0.02  # of the terms' correlations, for the seasons to count as sampled


@dataclass(frozen=True)
class TrendFit:
    """In the units of the series. A seasonal term that the times cannot show is NaN."""

    trend_per_year: Estimate
    acceleration_per_year2: Estimate  # twice the quadratic term
    annual: Estimate
    annual_peak_day: float  # days after 1 January
    semiannual: Estimate
    semiannual_peak_day: float
    span_years: float
    correlation: float  # of the residuals, from one value to the next
    residual_rms: float
    fitted: Array  # the line and the seasons, at each time given

    @property
    def too_short(self) -> bool:
        """Whether the record shows too little of the slow noise for its intervals to be sure."""
        return self.span_years < SHORTEST_SURE_YEARS


def to_years(time_s: Array) -> Array:
    """Times as decimal years, to within a day."""
    return 1990 + time_s / YEAR_S


def why_too_short(span_years: float) -> str:
    """What a reader must know of a trend over so long a record; empty if it is long enough."""
    if span_years < SHORTEST_TREND_YEARS:
        return f"{span_years:.1f} years are too short to tell a trend from the seasons"
    if span_years < SHORTEST_SURE_YEARS:
        return (
            f"{span_years:.1f} years are too short to tell a trend from slow swings such as El Niño, "
            f"and the interval is itself unsure; that takes {SHORTEST_SURE_YEARS} years"
        )
    return ""


def _terms(years: Array, middle: float, harmonics: int) -> Array:
    angle = 2 * np.pi * (years % 1)
    waves = [wave(k * angle) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(years)), years - middle, *waves])


def _sampled_harmonics(years: Array) -> int:
    """How many seasonal terms the times can tell apart: annual means show none."""
    for harmonics in (2, 1):
        scale = np.r_[1, years.std(), [np.sqrt(0.5)] * 2 * harmonics]
        terms = _terms(years, years.mean(), harmonics) / scale
        if np.linalg.eigvalsh(terms.T @ terms / len(years))[0] >= _LEAST_EIGENVALUE:
            return harmonics
    return 0


@dataclass(frozen=True)
class _Sampling:
    """The least-squares fit for one set of times."""

    known: Array  # the places of the values that take part, in order of time
    span_years: float
    terms: Array  # at every time given
    estimators: Array  # (known, term), with the acceleration last
    noise: NoiseModels

    @classmethod
    def of(cls, years: Array, has_value: Array) -> Self | None:
        known = np.flatnonzero(has_value & np.isfinite(years))
        known = known[np.argsort(years[known], kind="stable")]
        time = years[known]
        if len(np.unique(time)) < FEWEST_VALUES or np.ptp(time) < SHORTEST_SEASONAL_YEARS:
            return None
        terms = _terms(years, time.mean(), _sampled_harmonics(time))
        # The trend is that of the whole period, so a steady acceleration is signal and not noise.
        curved = np.column_stack([terms[known], terms[known, 1] ** 2 / 2])
        estimators = np.column_stack([np.linalg.pinv(terms[known]).T, np.linalg.pinv(curved)[-1]])
        noise = NoiseModels(time, curved, estimators)
        return cls(known, float(np.ptp(time)), terms, estimators, noise)

    def fit(self, values: Array) -> TrendFit:
        own = values[self.known].astype(np.float64)
        solution, covariance = own @ self.estimators, self.noise.covariance95(own)
        half_width = np.sqrt(np.diag(covariance))
        fitted = self.terms @ solution[:-1]
        residual = own - fitted[self.known]

        def season(per_year: int) -> tuple[Estimate, float]:
            pair = slice(2 * per_year, 2 * per_year + 2)
            if pair.stop > self.terms.shape[1]:
                return UNKNOWN, np.nan
            cosine, sine = solution[pair]
            phase = np.arctan2(sine, cosine) % (2 * np.pi)
            way = np.array([np.cos(phase), np.sin(phase)])
            width = np.sqrt(way @ covariance[pair, pair] @ way)
            day = phase / (2 * np.pi) * YEAR_DAYS / per_year
            return Estimate(float(np.hypot(cosine, sine)), float(width)), float(day)

        acceleration = Estimate(float(solution[-1]), float(half_width[-1]))
        return TrendFit(
            Estimate(float(solution[1]), float(half_width[1])),
            acceleration if self.span_years >= SHORTEST_TREND_YEARS else UNKNOWN,
            *season(1),
            *season(2),
            self.span_years,
            float(ratio(residual[1:] @ residual[:-1], residual @ residual)),
            float(np.sqrt(np.mean(residual**2))),
            fitted,
        )


def _each_fit(years: Array, series: Array) -> Iterator[tuple[int, TrendFit]]:
    """The rows that can be fitted, with their fits. Those with the same gaps share the work."""
    alike = defaultdict(list)
    for row, values in enumerate(series):
        alike[np.isfinite(values).tobytes()].append(row)
    for rows in alike.values():
        if sampling := _Sampling.of(years, np.isfinite(series[rows[0]])):
            yield from ((row, sampling.fit(series[row])) for row in rows)


def fit_trends(years: Array, series: Array) -> list[TrendFit | None]:
    """`fit_trend` for each row of (series, time) values."""
    fits = dict(_each_fit(years, series))
    return [fits.get(row) for row in range(len(series))]


def fit_trend(years: Array, values: Array) -> TrendFit | None:
    """Fit by least squares; None without ten values over about a year. NaN takes no part.

    The acceleration comes from a second fit with a parabola as well. `trend_noise` gives the errors.

    Parameters
    ----------
    years
        Decimal years, shaped (n,), at any spacing.
    values
        Shaped (n,).
    """
    return fit_trends(years, values[None])[0]


def trend_map(years: Array, values: Array) -> tuple[Array, Array]:
    """The trend of each series of (time, ...) values that is 60% complete, and its half-width."""
    series = values.reshape(len(values), -1).T
    found = np.full((2, len(series)), np.nan)
    full = np.flatnonzero(np.isfinite(series).mean(axis=1) >= 0.6)
    for row, fit in _each_fit(years, series[full]):
        found[:, full[row]] = fit.trend_per_year.value, fit.trend_per_year.half_width
    trend, half_width = found.reshape(2, *values.shape[1:])
    return trend, half_width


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
