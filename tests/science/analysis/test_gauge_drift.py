"""One drift from many gauges, which stand on moving land."""

import numpy as np
import pytest

from hpcalt.science.analysis.gauge_drift import Difference, common_drift
from hpcalt.science.analysis.trend import fit_trends

YEARS = 1993 + (np.arange(72) + 0.5) / 12


def drift_of(level_mm, longitudes):
    fits = fit_trends(YEARS, level_mm)
    return common_drift(YEARS, list(map(Difference, 0 * longitudes, longitudes, level_mm, fits)))


@pytest.mark.parametrize(("gauges", "land_mm_per_year"), [(1, 1), (24, 3)])
def test_the_interval_holds_the_true_drift(gauges, land_mm_per_year):
    random, found = np.random.default_rng(0), []
    for _ in range(100):
        # Two gauges to a site share its motion. Some records end early, and some start late.
        land = np.repeat(random.normal(0, land_mm_per_year, gauges), 2)[:gauges]
        level_mm = np.outer(0.7 + land, YEARS) + random.normal(0, 5, (gauges, len(YEARS)))
        level_mm[1::3, 36:] = level_mm[2::3, :36] = np.nan
        found.append(drift_of(level_mm, 10.0 * (np.arange(gauges) // 2)).drift_mm_per_year)
    error, half_width = np.array([(own.value - 0.7, own.half_width) for own in found]).T
    assert np.mean(np.abs(error) < half_width) >= 0.9
    assert np.median(half_width) < 1.5 * 1.96 * error.std()


def test_a_crowded_coast_counts_once_and_an_earthquake_not_at_all():
    rates = np.array([1, 1, 1, 1, 0, 2, 40.0])
    found = drift_of(np.outer(rates, YEARS), np.array([1.0, 2, 3, 4, 50, 100, 150]))
    assert found.weights == pytest.approx(np.array([1, 1, 1, 1, 4, 4, 0]) / 12)
    assert found.sites == 3 and found.drift_mm_per_year.value == pytest.approx(1)
    assert found.drift_mm_per_year.half_width == pytest.approx(1.96 / np.sqrt(3))


def test_an_error_that_all_gauges_share_does_not_average_out():
    random = np.random.default_rng(1)
    level_mm = np.tile(np.cumsum(random.normal(0, 5, len(YEARS))), (30, 1))
    alone = fit_trends(YEARS, level_mm[:1])[0].trend_per_year.half_width
    assert drift_of(level_mm, 10.0 * np.arange(30)).noise_mm_per_year == pytest.approx(
        alone, rel=0.01
    )
