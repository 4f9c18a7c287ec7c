"""Mean sea level, statistics of maps, and comparisons with other series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.timescale import DAY_S, to_datetime64
from hpcalt.records import Array
from hpcalt.science.analysis.boxes import Boxes, ratio
from hpcalt.science.analysis.trend import SHORTEST_TREND_YEARS, TrendFit, fit_trend
from hpcalt.science.analysis.uncertainty import UNKNOWN, Estimate

MEAN_BOXES = Boxes(5, 5)
LEAST_IN_BOX = 5
_LEAST_DAYS_IN_MONTH = 15
LEAST_IN_COMMON = 6


def box_means(sums: Array) -> Array:
    """(cycle, latitude, longitude) means from (box, cycle, 2) counts and sums; NaN with too few."""
    means = np.empty(sums.shape[1::-1], np.float32)
    for cycle, (count, total) in enumerate(sums.transpose(1, 2, 0)):
        means[cycle] = ratio(total, count, LEAST_IN_BOX)
    return means.reshape(-1, *MEAN_BOXES.shape)


def well_covered(means: Array) -> Array:
    """Which of the (time, latitude, longitude) maps have 60% as many boxes as a full one."""
    boxes = np.isfinite(means).sum(axis=(1, 2))
    return boxes >= 0.6 * np.percentile(boxes[boxes > 0], 75)


def hemispheric_means(means: Array) -> Array:
    """The global, northern and southern mean of (..., latitude, longitude) means of 5° boxes.

    Boxes come first, or the crowded tracks of high latitudes would count most (Le Traon et al. 1994).
    """
    north = (MEAN_BOXES.latitude_deg > 0)[:, None]
    return np.stack([MEAN_BOXES.area_mean(means, part) for part in (True, north, ~north)], axis=-1)


def map_statistics(latitude_deg: Array, values: Array, known: Array) -> tuple[float, float]:
    """The cos-latitude-weighted mean and standard deviation of the known cells of a map."""
    weight = np.cos(np.radians(latitude_deg))
    kept = np.where(known, values, 0).astype(np.float64)
    area = known.sum(axis=1) @ weight
    if not area:
        return np.nan, np.nan
    mean = kept.sum(axis=1) @ weight / area
    square = np.einsum("ij,ij->i", kept, kept) @ weight / area
    return float(mean), float(np.sqrt(max(square - mean**2, 0)))


def months_of(centre_days: Array, period_days: int) -> Array:
    """The month since year 0 of each day of some periods, shaped (period, day)."""
    within = np.arange(period_days) - (period_days - 1) / 2
    days = to_datetime64((centre_days[:, None] + within) * DAY_S)
    return days.astype("datetime64[M]").astype(np.int64) + 1970 * 12


def monthly_means(
    centre_days: Array, period_days: int, read: Callable[[slice], Array]
) -> tuple[Array, Array]:
    """Months since year 0, and the (month, place) means of periods that tile the calendar.

    `read` gives the (period, place) values of some periods, so that only a month's are held at once.
    A period counts in each month for the days that it has there. Under 15 days give NaN.
    """
    month_of_day = months_of(centre_days, period_days)
    months = np.unique(month_of_day)
    means = np.empty((len(months), read(slice(0, 1)).shape[1]), np.float32)
    for row, month in enumerate(months):
        days = (month_of_day == month).sum(axis=1)
        first, last = np.flatnonzero(days)[[0, -1]]
        days, values = days[first : last + 1].astype(float), read(slice(first, last + 1))
        means[row] = ratio(
            days @ np.nan_to_num(values), days @ np.isfinite(values), _LEAST_DAYS_IN_MONTH
        )
    return months, means


@dataclass(frozen=True)
class Agreement:
    """Of two series where both are known, each without its own mean. Ours minus theirs."""

    count: int
    offset: float
    correlation: float
    rms_difference: float
    fit: TrendFit | None  # of the difference less `offset`; None under two years

    @property
    def drift_per_year(self) -> Estimate:
        return self.fit.trend_per_year if self.fit else UNKNOWN


def agreement(years: Array, ours: Array, theirs: Array) -> Agreement | None:
    """Compare two series on the same times; None if they have too few in common."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    if both.sum() < LEAST_IN_COMMON:
        return None
    one, other = ours[both] - ours[both].mean(), theirs[both] - theirs[both].mean()
    long_enough = np.ptp(years[both]) >= SHORTEST_TREND_YEARS - 0.1  # 24 months count
    offset = float(np.mean(ours[both] - theirs[both]))
    return Agreement(
        int(both.sum()),
        offset,
        float(ratio(one @ other, np.sqrt((one @ one) * (other @ other)))),
        float(np.std(one - other)),
        fit_trend(years, ours - theirs - offset) if long_enough else None,
    )


def at_times(years: Array, values: Array, wanted: Array, max_gap_years: float) -> Array:
    """A series interpolated to other times; NaN outside it and in its gaps."""
    if len(years) < 2:
        return np.full(len(wanted), np.nan)
    after = np.searchsorted(years, wanted).clip(1, len(years) - 1)
    close = years[after] - years[after - 1] <= max_gap_years
    return np.where(close, np.interp(wanted, years, values, np.nan, np.nan), np.nan)
