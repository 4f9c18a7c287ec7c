"""The steps of the repeat-track analysis, against scipy and against known waves."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from hpcalt.science.alongtrack.despiking import find_spikes
from hpcalt.science.analysis import aliases, repeat_track, spectra
from hpcalt.science.analysis.spline_spikes import despike

STEP_KM = 5.8


def test_resampling_is_the_natural_spline_of_each_stretch():
    values = np.random.default_rng(0).normal(size=(1, 100)).astype(np.float32)
    values[0, [*range(40, 44), 70, 71, *range(88, 92)]] = np.nan
    places = np.arange(0, 99, 1.2)
    expected, known = np.full(len(places), np.nan), np.flatnonzero(np.isfinite(values[0]))
    for points in (np.arange(40), np.arange(44, 88)):  # the last eight points are too few
        spline = CubicSpline(points, np.interp(points, known, values[0, known]), bc_type="natural")
        own = (places >= points[0]) & (places <= points[-1])
        expected[own] = spline(places[own])
    np.testing.assert_allclose(repeat_track.resample(values, places)[0], expected, atol=1e-12)


def test_the_filter_halves_a_70_km_wave_and_keeps_profiles_apart():
    distance_km = STEP_KM * np.arange(1500)
    waves = np.cos(2 * np.pi * distance_km / np.array([[500], [70], [30], [np.inf]]))
    places, smooth = repeat_track.filtered(waves.astype(np.float32), distance_km)
    assert np.diff(places) * STEP_KM == pytest.approx(35)
    assert np.abs(smooth[:, 3:-3]).max(axis=1) == pytest.approx([1, 0.5, 0, 1], abs=0.03)
    assert smooth[3] == pytest.approx(1)


def test_spikes_go_singly_or_in_pairs_and_a_front_stays():
    heights = np.random.default_rng(1).normal(0, 0.03, 2000) + 0.6 * np.tanh(
        np.arange(-1000, 1000) / 4
    )
    heights[[0, 300, 301, 1400]] += [1, -0.6, -0.4, 0.3]
    heights = heights.astype(np.float32)
    assert despike(heights[None]) == 4
    assert np.flatnonzero(np.isnan(heights)).tolist() == [0, 300, 301, 1400]


def test_the_fast_spline_rule_drops_what_the_plain_one_does():
    random = np.random.default_rng(5)
    heights = random.normal(0, 0.03, (12, 900)) * np.linspace(0.5, 3, 12)[:, None]
    heights += 0.3 * np.sin(np.arange(900) / 15)
    heights += (random.random(heights.shape) < 0.02) * random.normal(0, 0.4, heights.shape)
    heights[random.random(heights.shape) < 0.05] = np.nan
    for profile in heights:
        for start in random.integers(900, size=8):
            profile[start : start + random.integers(20)] = np.nan
    expected = np.array([find_spikes(np.arange(900.0), profile, "spline") for profile in heights])
    cleaned = heights.astype(np.float32)
    assert despike(cleaned) == expected.sum() > 50
    np.testing.assert_array_equal(np.isnan(cleaned), expected | np.isnan(heights))


def test_the_published_alias_periods():
    assert aliases.alias_days("M2", 9.915642) == pytest.approx(62.1, abs=0.05)
    assert aliases.alias_days("S2", 9.915642) == pytest.approx(58.7, abs=0.1)
    assert aliases.alias_days("S2", 35) == np.inf
    found = [aliases.resolved_tides(9.915642, days) for days in (60, 365, 1200)]
    assert found == [[], ["M2"], ["M2", "S2"]]


def test_the_tidal_fit_tells_a_tide_from_chance():
    random = np.random.default_rng(2)
    time_s = np.arange(40) * 9.915642 * 86400
    heights = random.normal(0, 0.02, (40, 3000))
    heights[random.random(heights.shape) < 0.1] = np.nan
    _, explained, chance = aliases.fit_tides(time_s, heights, ["M2"])
    assert explained.mean() == pytest.approx(chance.mean(), rel=0.05)
    heights += 0.03 * np.cos(2 * np.pi * time_s / 44714.164 + 1)[:, None]
    _, explained, chance = aliases.fit_tides(time_s, heights, ["M2"])
    assert (explained - chance).mean() == pytest.approx(0.03**2 / 2, rel=0.05)


def spectra_of(profiles, altimeter):
    sums = spectra.SegmentSums(2, profiles.shape[1])
    sums.add(spectra.transforms(profiles.astype(np.float32))[0], altimeter)
    return spectra.spectra_by_altimeter(sums.table(STEP_KM))


@pytest.mark.parametrize("slope", [-2, -3, -4])
def test_slope_and_noise_come_back_whatever_the_mean_surface(slope):
    random = np.random.default_rng(3)
    wavenumber = np.fft.rfftfreq(4096, STEP_KM).clip(1 / 800)
    amplitude = 4 * (150 * wavenumber) ** (slope / 2) * (wavenumber < 1 / 40)
    ocean = np.fft.irfft(amplitude * np.exp(2j * np.pi * random.random((400, 2049))))[:, :512]
    heights = ocean + random.normal(0, 0.02, ocean.shape) + random.normal(0, 0.3, 512)
    single, _, from_repeats = spectra_of(heights, np.zeros(400, int))
    assert from_repeats and single[0].slope().value == pytest.approx(slope, abs=0.15)
    assert single[0].noise_m() == pytest.approx(0.02, rel=0.04)


def test_noise_is_that_before_interpolation():
    random = np.random.default_rng(4)
    noise, share = random.normal(0, 0.03, (2000, 257)), random.random((2000, 1))
    found = spectra_of(share * noise[:, 1:] + (1 - share) * noise[:, :-1], np.zeros(2000, int))[0][
        0
    ]
    assert found.plateau_m() < 0.022
    assert found.noise_m() == pytest.approx(0.03, rel=0.04)


def test_the_interval_of_a_spectrum_is_chi_squared():
    # The 2.5% and 97.5% points for 20 degrees of freedom are 9.591 and 34.170.
    interval = spectra.Spectrum(np.ones(4), 30, STEP_KM).interval()
    assert interval == pytest.approx((20 / 34.170, 20 / 9.591), rel=1e-3)
