"""One drift of altimetry against many tide gauges, after Mitchum (2000) and Watson et al. (2015).

It is the weighted mean of the gauges' own drifts. Its interval holds the noise of the differences and
the motion of the land, which no gauge can tell from a drift.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array
from hpcalt.robust import robust_std
from hpcalt.science.analysis.boxes import Boxes, ratio
from hpcalt.science.analysis.trend import TrendFit, fit_trend
from hpcalt.science.analysis.uncertainty import Estimate, student

LEAST_LAND_MOTION_MM_PER_YEAR = 1.0  # one σ, at a gauge
# Gauges in one box see the same ocean and often stand on the same moving land, so they count as one.
_SITES = Boxes(5, 5)
_OUTLIER_SIGMAS, _FEWEST_FOR_OUTLIERS, _Z95 = 4, 5, 1.96


@dataclass(frozen=True)
class Difference:
    """Altimetry minus one gauge, with NaN in the months that either lacks."""

    latitude_deg: float
    longitude_deg: float
    level_mm: Array
    fit: TrendFit


@dataclass(frozen=True)
class Drift:
    drift_mm_per_year: Estimate
    noise_mm_per_year: float  # the two parts of its half-width
    land_mm_per_year: float
    weights: Array  # of each gauge; zero for one whose drift stands out from the others'
    sites: int
    level_mm: Array  # the weighted mean difference in each month, without the seasons


def common_drift(years: Array, differences: Sequence[Difference]) -> Drift:
    """All the differences are on the same `years`."""
    drift = np.array([own.fit.trend_per_year.value for own in differences])
    noise = np.array([own.fit.trend_per_year.half_width for own in differences])
    places = np.array([(own.latitude_deg, own.longitude_deg) for own in differences]).T
    site = np.unique(_SITES.index(*places), return_inverse=True)[1]

    kept = _alike(drift, noise)
    share = kept / np.maximum(np.bincount(site, kept), 1)[site]  # of its site
    land = _land_half_width(drift, noise, share)
    weights = share / (noise**2 + land**2)
    weights /= weights.sum()
    mean = float(weights @ drift)

    residual_mm = np.array([own.level_mm - own.fit.fitted for own in differences])
    present = weights @ np.isfinite(residual_mm)
    level_mm = ratio(weights @ np.nan_to_num(residual_mm), present)
    level_mm += mean * (years - years[present > 0].mean())
    # An error of the altimeter is common to all gauges, and so shows in their mean alone.
    common = fit_trend(years, level_mm)
    separate = np.linalg.norm(np.bincount(site, weights * noise))
    of_noise = float(max(separate, common.trend_per_year.half_width if common else 0))
    of_land = float(land * np.linalg.norm(np.bincount(site, weights)))
    estimate = Estimate(mean, float(np.hypot(of_noise, of_land)))
    return Drift(estimate, of_noise, of_land, weights, len(np.unique(site[kept])), level_mm)


def _alike(drift: Array, noise: Array) -> Array:
    """Which drifts lie within 4 σ of their median, as after no earthquake or shift of the datum."""
    away = drift - np.median(drift)
    land = max(robust_std(away), LEAST_LAND_MOTION_MM_PER_YEAR)
    near = np.abs(away) <= _OUTLIER_SIGMAS * np.hypot(noise / _Z95, land)
    return near | (len(drift) < _FEWEST_FOR_OUTLIERS)


def _land_half_width(drift: Array, noise: Array, share: Array) -> float:
    """At one site: the least that explains the scatter of the drifts (Paule and Mandel 1982)."""
    freedom, sigma = round(share.sum()) - 1, LEAST_LAND_MOTION_MM_PER_YEAR
    while freedom:
        weights = share / ((noise / _Z95) ** 2 + sigma**2)
        if weights @ (drift - np.average(drift, weights=weights)) ** 2 <= freedom:
            break
        sigma *= 1.02
    # A scatter found from a few sites is unsure itself.
    return sigma * (_Z95 if sigma == LEAST_LAND_MOTION_MM_PER_YEAR else float(student(freedom + 2)))
