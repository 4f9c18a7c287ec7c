"""The indices of the real ocean of 1993-2020, against NASA's own."""

import numpy as np
import pytest
import xarray as xr

from hpcalt import InputError
from hpcalt.formats.ancillary.index_pattern import find_patterns
from hpcalt.formats.packing import MISSING
from hpcalt.reporting.map_cubes import Cube
from hpcalt.reporting.sections.climate_indices import index_of
from hpcalt.science.analysis.indices import pattern_index
from hpcalt.science.gridding.products import GAUSSIAN


class EveryFiveDays:
    """DUACS's monthly maps, each standing for the five-day maps of its month."""

    def __init__(self, monthly_mm, month):
        self.monthly_mm, self.month = monthly_mm, month

    def __getitem__(self, key):
        return self.monthly_mm[:, *key[1:]][self.month[key[0]]]


@pytest.fixture(scope="module")
def ocean(real_data):
    """A regional cube, which holds all three patterns."""
    with xr.open_dataset(real_data / "duacs/monthly-1deg-1993-2020.nc") as file:
        sla = file.sla.sel(latitude=slice(-35, 65), longitude=slice(30, 300)).load()
    days = np.arange(1098.5, 11322, 5)
    dates = np.datetime64("1990-01-01") + days.astype("m8[D]")
    month = (dates.astype("M8[M]") - np.datetime64("1993-01")).astype(int)
    maps = EveryFiveDays((1e3 * sla).round().fillna(MISSING).values.astype(np.int16), month)
    axes = {"time": days, "latitude": sla.latitude.values, "longitude": sla.longitude.values}
    return Cube(GAUSSIAN, axes | {"sea_level": maps})


@pytest.mark.parametrize("name", ["enso", "pdo", "iod"])
def test_the_real_ocean_gives_nasas_index(real_data, ocean, name):
    path = real_data / f"nasa-ssh/{name}_pattern_and_index.nc"
    assert path in find_patterns(real_data / "nasa-ssh")
    found, nasa = index_of(ocean, path), xr.load_dataset(path)[f"{name}_index"].values
    np.testing.assert_array_equal(found.published, nasa)
    correlation = np.corrcoef(found.own, nasa)[0, 1]
    print(f"{found.name}: r = {correlation:.3f}")
    assert found.name == name.upper() and correlation >= 0.98
    assert np.polyfit(nasa, found.own, 1)[0] == pytest.approx(1, abs=0.07)


def test_the_trend_and_the_seasons_do_not_enter_and_a_thin_month_is_left_out():
    random, months = np.random.default_rng(0), np.arange(24000, 24120)
    pattern, event = random.normal(size=50), np.zeros(120)
    event[[12, 48, 60, 96]] = 1, -1, -1, 1  # with no trend, and no mean in January
    level = np.outer(event, pattern) + np.outer(months, random.normal(size=50))
    level += random.normal(size=(12, 50))[months % 12]
    level[5, 5:] = np.nan
    index, _ = pattern_index(months, level, pattern, pattern @ pattern)
    np.testing.assert_allclose(index, np.where(months == 24005, np.nan, event), atol=1e-8)


def test_another_file_is_refused_by_name(real_data, ocean):
    with pytest.raises(
        InputError, match=r"mask_halfdeg\.nc: it needs one variable named \*_pattern"
    ):
        index_of(ocean, real_data / "nasa-ssh/new_basin_mask_halfdeg.nc")
