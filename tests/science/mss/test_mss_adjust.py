"""Adjusting passes, and measuring their noise."""

from dataclasses import replace

import numpy as np
import pytest
from mss_scene import MISSIONS, Surface, adjust, fly

from hpcalt.errors import InputError
from hpcalt.science.mss import legs
from hpcalt.science.mss.covariance import VariabilityScales
from hpcalt.science.mss.datasets import profile_errors, screen_passes, sharpened
from hpcalt.science.mss.noise import MeasuredNoise, Noise, measure_noise

BOX = (-8, 8, 30, 42)


@pytest.fixture(scope="module")
def surface():
    return Surface(BOX, seamounts=10)


@pytest.fixture(scope="module")
def reference(surface):
    return fly("topex", BOX, surface)


@pytest.fixture(scope="module")
def geodetic(surface):
    return fly("geodetic", BOX, surface)


def miss_m(table, surface):
    return table["height_m"] - surface(table["latitude"], table["longitude"])


def measured(data, reference):
    adjusted, rows = adjust(data, reference, fit_passes=False)
    as_given = MeasuredNoise(None, 0.0, 0.0)
    return measure_noise(adjusted, as_given, VariabilityScales()).apply(rows)


@pytest.mark.parametrize("most_points", [10**9, 30_000])
def test_orbit_error_and_bias_are_removed(surface, reference, monkeypatch, most_points):
    monkeypatch.setattr(legs, "MOST_POINTS_CROSSED", most_points)
    data = fly("geodetic", BOX, surface, orbit_error_m=0.07, bias_m=0.4)
    adjusted, rows = adjust(data, reference)
    row, left_m = adjusted.row, miss_m(rows, surface)
    assert row.own_before_cm == pytest.approx(13, abs=1)  # as in the CLS table
    assert max(row.own_adjusted_cm, row.own_after_cm) < 7
    assert row.bias_cm == pytest.approx(40, abs=1)
    assert row.reference_before_cm > 38 > 6 > row.reference_after_cm
    assert abs(left_m.mean()) < 0.005
    assert left_m.std() < 1.02 * np.hypot(0.045, 0.031)  # the white noise and the variability


def test_a_mean_profile_is_drawn_to_the_reference(surface, reference):
    data = fly("geosat", BOX, surface, orbit_error_m=0.04, bias_m=-0.1)
    assert miss_m(data.table, surface).std() > 0.04
    assert np.sqrt(np.mean(miss_m(adjust(data, reference)[1], surface) ** 2)) < 0.026


def test_the_reference_stays_fixed(reference):
    adjusted, rows = adjust(reference, reference)
    np.testing.assert_array_equal(rows["height_m"], reference.table["height_m"])
    assert adjusted.row.own_before_cm == adjusted.row.own_after_cm > 0


def test_mapped_variability_is_removed(geodetic, reference):
    ocean_m = 0.1 * np.sin(geodetic.table["latitude"] * 2 + geodetic.table["day"] / 20)
    ocean_m[:1000] = np.nan
    table = geodetic.table.copy()
    table["height_m"] += np.nan_to_num(ocean_m)
    adjusted, _ = adjust(replace(geodetic, table=table, ocean_m=ocean_m), reference)
    assert adjusted.row.own_adjusted_cm > 10 > 7 > adjusted.row.own_after_cm
    assert adjusted.row.variability_removed_share == 1 - 1000 / len(table)


def test_a_data_set_that_never_crosses_the_reference_is_refused(geodetic, reference):
    south = reference.select(reference.table["latitude"] < 33)
    with pytest.raises(InputError, match="geodetic never crosses the reference, topex"):
        adjust(geodetic.select(geodetic.table["latitude"] > 35), south)


def test_the_three_parts_of_the_noise_are_measured(geodetic, reference):
    table = geodetic.table.copy()
    table["white_m"] = table["long_wave_m"] = table["variability_m"] = 0
    spiked = np.flatnonzero(geodetic.along_km > 300)[50::5000]
    table["height_m"][spiked] += 3.0
    screened = screen_passes(replace(geodetic, table=table))
    assert len(table) - len(screened.table) == pytest.approx(len(spiked), abs=1)
    noise = Noise.of(measured(screened, reference))
    assert noise == pytest.approx(MISSIONS["geodetic"].noise_m, rel=0.15)


def test_a_profile_of_another_period_gets_more_noise(surface, reference):
    data = fly("ers", BOX, surface)
    table = data.table.copy()
    table["height_m"] += 0.04 * 2**0.5 * np.sin(table["latitude"] * 3)
    periods_m = [measured(d, reference) for d in (data, replace(data, table=table))]
    assert periods_m[0]["period_m"][0] < 0.015
    assert periods_m[1]["period_m"][0] == pytest.approx(0.04, rel=0.2)


def test_the_error_of_a_profile_is_split_by_wavelength():
    random = np.random.default_rng(0)
    along_km = 6.0 * np.arange(400)
    anomaly_m = (
        random.normal(0, 0.03, (100, 400))
        + random.normal(0, 0.05, (100, 1))
        + 0.08 * 2**0.5 * np.sin(along_km * 2 * np.pi / 200 + random.uniform(0, 7, (100, 1)))
        + along_km**2 / 1e5
    )
    parts_m = np.mean(profile_errors(anomaly_m, along_km), axis=1)
    np.testing.assert_allclose(parts_m, [0.003, 0.005, 0.008], rtol=0.15)
    assert np.linalg.norm(profile_errors(anomaly_m[:1], along_km), axis=0) == pytest.approx(0.1)


def test_the_smoothing_of_linear_interpolation_is_undone():
    def seamount_m(km):
        return np.exp(-((km / 20) ** 2))

    slot = np.delete(np.arange(-20, 20), 35)
    records_km = 6.0 * (np.arange(-22, 22) + np.arange(0.005, 1, 0.01)[:, None])  # of 100 cycles
    mean_m = np.mean([np.interp(6.0 * slot, km, seamount_m(km)) for km in records_km], axis=0)
    assert np.abs(mean_m - seamount_m(6.0 * slot)).max() > 0.014
    assert np.abs(sharpened(mean_m, slot) - seamount_m(6.0 * slot)).max() < 0.002
    for few in (np.zeros(0), np.ones(1), np.ones(2), np.array([1, np.nan, 2.0, 5.0])):
        np.testing.assert_array_equal(sharpened(few, np.arange(len(few))), few)
    np.testing.assert_array_equal(sharpened(np.array([1.0, 5, 2]), np.array([0, 1, 3])), [1, 5, 2])


def test_thinning_keeps_the_same_crossovers_however_they_are_divided(geodetic):
    found = legs.cross(legs.placed_rows(geodetic))
    kept, north = legs.thinned(found, 5), found["first"]["latitude"] >= 36
    counts = np.bincount(legs.cell_of(found))
    np.testing.assert_array_equal(np.bincount(legs.cell_of(kept)), np.minimum(counts, 5))
    halves = np.concatenate([legs.thinned(found[half], 5) for half in (north, ~north)])
    assert legs.in_order(halves).tobytes() == kept.tobytes()
    days = [of["first"]["day"] for of in (kept, found)]
    assert days[0].mean() == pytest.approx(days[1].mean(), abs=0.1 * days[1].std())
