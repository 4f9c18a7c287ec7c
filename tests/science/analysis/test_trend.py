"""A trend's 95% interval must hold the truth, and not by being far too wide."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hpcalt.formats.ancillary import nasa_gmsl
from hpcalt.science.analysis.trend import fit_trend, fit_trends, outliers, trend_map

PER_YEAR = 365.25 / 9.9156
YEARS = 1993 + np.arange(1140) / PER_YEAR
SERIES = 500
SAMPLINGS = {
    "every cycle": lambda years: np.ones(len(years), bool),
    "a gap of 2.5 years": lambda years: (years < 1996) | (years > 1998.5),
    "at random": lambda years: np.random.default_rng(0).random(len(years)) < 0.4,
    "summers": lambda years: years % 1 < 0.5,
}


def coverage_and_width(noise, span_years, sampling="every cycle", term="trend_per_year"):
    """How often the interval holds the truth, and its median width over the true width."""
    years = YEARS[: int(span_years * PER_YEAR)]
    series = np.where(SAMPLINGS[sampling](years), noise[:, : len(years)], np.nan)
    found = [getattr(fit, term) for fit in fit_trends(years, series)]
    error, half_width = np.array([(own.value, own.half_width) for own in found]).T
    coverage, width = np.mean(abs(error) < half_width), np.median(half_width) / (1.96 * error.std())
    print(f"{span_years} years, {sampling}: holds {coverage:.0%}, at {width:.2f} times the width")
    return coverage, width


@pytest.fixture(scope="module")
def nasa(real_data):
    years, level_m = nasa_gmsl.read_series(real_data / "tables/GMSL_TPJAOS_5.1.txt")
    return years, 1e3 * level_m


@pytest.fixture(scope="module")
def nasa_noise(nasa):
    """NASA's series less a parabola and the seasons, with random phases."""
    waves = [wave(2 * np.pi * k * YEARS) for k in (1, 2) for wave in (np.cos, np.sin)]
    terms, level_mm = np.column_stack([np.vander(YEARS - 2008, 3), *waves]), np.interp(YEARS, *nasa)
    amplitude = np.abs(np.fft.rfft(level_mm - terms @ np.linalg.lstsq(terms, level_mm)[0]))
    turns = np.random.default_rng(1).random((SERIES, len(amplitude)))
    return np.fft.irfft(amplitude * np.exp(2j * np.pi * turns))


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("span_years", [10, 20])
def test_the_interval_under_noise_with_the_spectrum_of_nasas_series(
    nasa_noise, span_years, sampling
):
    coverage, width = coverage_and_width(nasa_noise, span_years, sampling)
    assert coverage >= 0.9 and width < 2.2


@pytest.mark.parametrize("span_years", [2, 4])
def test_the_interval_of_a_short_record_is_wide_enough(nasa_noise, span_years):
    assert coverage_and_width(nasa_noise, span_years)[0] >= 0.9


@pytest.mark.parametrize("sampling", ["every cycle", "at random"])
@pytest.mark.parametrize("rho", [0, 0.5, 0.9, 0.97])
def test_the_interval_under_white_and_autoregressive_noise(rho, sampling):
    noise = lfilter([1], [1, -rho], np.random.default_rng(2).normal(size=(SERIES, 600)))[:, 200:]
    coverage, width = coverage_and_width(noise, 10, sampling)
    assert coverage >= 0.9 and width < (2 if rho else 1.4)


@pytest.mark.parametrize("term", ["trend_per_year", "acceleration_per_year2"])
def test_the_intervals_under_flicker_noise(term):
    white = np.fft.rfft(np.random.default_rng(3).normal(size=(SERIES, 4096)))
    noise = np.fft.irfft(white * np.sqrt(1 + 400 / np.arange(2049).clip(1)))
    coverage, width = coverage_and_width(noise, 20, term=term)
    assert coverage >= 0.9 and width < 1.3


def test_the_trend_and_acceleration_of_nasas_series(nasa):
    years, level_mm = nasa
    fit = fit_trend(years[years <= 2020.8], level_mm[years <= 2020.8])
    assert fit.trend_per_year.value == pytest.approx(2.93, abs=0.02)
    # Nerem et al. (2018) found 0.084 ± 0.025 mm/yr² for 1993-2017.
    assert fit.acceleration_per_year2.value == pytest.approx(0.084, abs=0.025)
    assert not fit.too_short


def test_a_line_and_seasons_are_fitted_exactly():
    years = YEARS[:370]
    values = (
        3 * years + 5 * np.cos(2 * np.pi * (years - 0.75)) + 2 * np.cos(4 * np.pi * (years - 0.1))
    )
    values[40:60] = np.nan
    fit = fit_trend(years, values)
    found = fit.trend_per_year, fit.annual, fit.semiannual, fit.acceleration_per_year2
    assert [own.value for own in found] == pytest.approx([3, 5, 2, 0], abs=1e-8)
    assert max(own.half_width for own in found) < 1e-8
    assert (fit.annual_peak_day, fit.semiannual_peak_day) == pytest.approx(
        (273.94, 36.525), abs=0.01
    )
    assert fit_trend(years[:30], values[:30]) is None
    assert fit_trend(years, 0 * years).trend_per_year.half_width == 0


def test_annual_means_give_a_trend_and_no_seasons():
    years = np.arange(1993.5, 2020)
    fit = fit_trend(years, 3 * years)
    assert fit.trend_per_year.value == pytest.approx(3) and np.isnan(fit.annual.value)


def test_a_map_has_the_fit_of_each_box_that_is_full_enough():
    values = np.random.default_rng(4).normal(size=(200, 2, 2))
    values[:50, 0, 1] = values[:100, 1, 1] = np.nan
    trend, half_width = trend_map(YEARS[:200], values)
    alone = fit_trend(YEARS[:200], values[:, 0, 1]).trend_per_year
    assert (trend[0, 1], half_width[0, 1]) == pytest.approx((alone.value, alone.half_width))
    assert np.isnan(trend).tolist() == [[False, False], [False, True]]


def test_one_odd_cycle_stands_out_from_the_seasons():
    values = 8 * np.sin(2 * np.pi * YEARS[:370]) + np.random.default_rng(5).normal(0, 2, 370)
    values[[77, 78]] = values[77] + 30, np.nan
    assert np.flatnonzero(outliers(values, 15)).tolist() == [77]
