"""Geostrophic currents, against DUACS's and against formulas."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from hpcalt.science.mapping.currents import geostrophic_m_per_s
from hpcalt.science.mapping.layout import Grid

METRES_PER_DEGREE = 6371e3 * np.pi / 180
BETA = 2 * 7.2921e-5 / 6371e3


def test_the_currents_of_the_black_sea_are_those_of_duacs(real_data):
    with xr.open_dataset(next(real_data.glob("duacs/dt_blacksea*"))) as day:
        sla, *theirs = (day[name].values[0] for name in ("sla", "ugosa", "vgosa"))
    ours = geostrophic_m_per_s(sla, Grid.over(0.125, 27, 15, 40, 47))
    for own, other in zip(ours, theirs, strict=True):
        both = np.isfinite(own + other)
        assert both.sum() > 0.99 * np.isfinite(other).sum() > 2000
        rms_m_per_s = np.sqrt(np.mean((own - other)[both] ** 2))
        print(
            f"{100 * rms_m_per_s:.3f} cm/s rms, at worst {100 * np.abs(own - other)[both].max():.3f}"
        )
        assert rms_m_per_s < 0.0005 and np.abs(own - other)[both].max() < 0.0011


def test_the_equatorial_currents_of_the_open_ocean_are_as_strong_as_those_of_duacs(real_data):
    """Its mean current is not the slope of its mean topography, so they cannot agree closely."""
    with xr.open_dataset(next(real_data.glob("duacs/nrt_global*"))) as day:
        adt, *theirs = (day[name].values[0, 320:400] for name in ("adt", "ugos", "vgos"))
    grid = Grid.over(0.25, 0, 360, -10, 10)
    open_sea = ndimage.distance_transform_edt(np.isfinite(adt)) > 12
    for own, other, least in zip(geostrophic_m_per_s(adt, grid), theirs, (0.65, 0.85), strict=True):
        both = open_sea & np.isfinite(own + other) & (np.abs(grid.latitude_deg[:, None]) < 2)
        r = np.corrcoef(own[both], other[both])[0, 1]
        strength = np.linalg.norm(own[both]) / np.linalg.norm(other[both])
        print(f"r = {r:.2f}, and {strength:.2f} times as strong")
        assert r > least and 0.8 < strength < 1.2


def test_a_kelvin_wave_keeps_its_current_across_the_equator():
    grid, speed = Grid.over(0.25, 0, 360, -12, 12), 2.8
    north_m = grid.latitude_deg[:, None] * METRES_PER_DEGREE + np.zeros(1440)
    height_m = 0.1 * np.exp(-BETA * north_m**2 / (2 * speed))
    u, v = geostrophic_m_per_s(height_m, grid)
    exact = 9.81 * height_m / speed
    smoothing = (1 + BETA * (1.2 * METRES_PER_DEGREE) ** 2 / speed) ** -1.5
    assert u[48] == pytest.approx(smoothing * exact[48], rel=0.01)
    # The β form holds at the equator alone, so the blend falls short beside it.
    assert np.abs(u - exact)[1:-1].max() < 0.2 * exact.max()
    assert np.abs(u - exact)[np.abs(grid.latitude_deg) > 5][1:-1].max() < 0.003 * exact.max()
    assert np.abs(v[1:-1]).max() < 1e-12


def test_the_northward_current_at_the_equator_follows_the_cross_derivative():
    grid = Grid.over(0.25, 100, 20, -10, 10)
    north_m, east_m = np.meshgrid(grid.latitude_deg, grid.longitude_deg, indexing="ij")
    height_m = 1e-13 * north_m * (east_m - 110) * METRES_PER_DEGREE**2
    v = geostrophic_m_per_s(height_m, grid)[1][20:-20, 20:-20]
    assert v == pytest.approx(9.81 * 1e-13 / BETA, rel=0.01)


def test_the_stencil_goes_round_the_globe_and_narrows_at_land():
    grid = Grid.over(1.0, 0, 360, 30, 40)
    height_m = np.sin(np.radians(10 * grid.longitude_deg)) + np.zeros((10, 1))
    latitude = np.radians(grid.latitude_deg)[:, None]
    exact = 9.81 / (2 * 7.2921e-5 * np.sin(latitude)) * 10 / (6371e3 * np.cos(latitude))
    exact = exact * np.cos(np.radians(10 * grid.longitude_deg))
    height_m[:, 100] = np.nan
    v = geostrophic_m_per_s(height_m, grid)[1]
    assert np.flatnonzero(np.isnan(v[5])).tolist() == [99, 100, 101]
    np.testing.assert_allclose(v[5, [0, 359]], exact[5, [0, 359]], rtol=1e-6)
    np.testing.assert_allclose(v[5, 102], exact[5, 102], rtol=0.006)
