"""The spline toward land."""

import numpy as np

from hpcalt.science.mss.extrapolate import coasts

LATITUDE = np.linspace(38, 42, 64)


def filled(values, land, periodic=False):
    values = values.copy()
    for coast in coasts(values, land, LATITUDE, periodic):
        values.flat[coast.cells] = coast.solve()
    return values


def test_a_slope_goes_on_then_levels_off_as_the_equation_says():
    """Along one axis the spline solves f'''' = f''/λ², so its slope is cosh((L−x)/λ)/cosh(L/λ)."""
    ramp = np.arange(64.0)[:, None] * np.ones(20)
    land = ramp >= 30
    result = filled(np.where(land, np.nan, ramp), land)
    np.testing.assert_array_equal(result[:30], ramp[:30])
    assert np.isfinite(result[:46]).all()
    assert np.isnan(result[46:]).all()
    expected = np.cosh((16.5 - np.arange(1, 17)) / 6) / np.cosh(16.5 / 6)
    np.testing.assert_allclose(np.diff(result[29:46, 10]), expected, atol=0.01)


def test_an_island_is_bridged_with_no_kink():
    row, column = np.mgrid[:64, :80]
    truth = np.sin(row / 9) * np.cos(column / 11)
    land = np.hypot(row - 30, column - 35) < 6
    result = filled(np.where(land, np.nan, truth), land)
    assert np.abs(result - truth).max() < 0.02
    for axis in (0, 1):
        assert np.abs(np.diff(result, 2, axis)).max() < 1.2 * np.abs(np.diff(truth, 2, axis)).max()


def test_no_seam_where_the_globe_closes():
    row, column = np.mgrid[:64, :200]
    land = np.hypot(row - 30, column - 100) < 25
    values = np.where(land, np.nan, np.sin(row / 9) + np.cos(column * np.pi / 20))
    turned = filled(np.roll(values, 95, 1), np.roll(land, 95, 1), periodic=True)
    np.testing.assert_allclose(np.roll(turned, -95, 1), filled(values, land), atol=1e-9)


def test_open_sea_without_data_stays_empty():
    values = np.full((64, 40), np.nan)
    land = np.zeros(values.shape, bool)
    land[:, 14:18] = True  # an island within reach, but beyond the last estimate
    assert np.isnan(filled(values, land)).all()
    values[:, :10] = 1.0
    assert np.isnan(filled(values, land)[:, 10:]).all()
