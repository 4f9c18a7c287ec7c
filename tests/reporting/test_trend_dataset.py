"""hpcalt.trend, as users call it."""

import numpy as np
import pytest
import xarray as xr

from hpcalt import InputError
from hpcalt.reporting.trend_dataset import trend_dataset as trend

TIME = np.arange("1993-01-01", "2013-01-01", 10, "M8[D]").astype("M8[ns]")
YEARS = (TIME - np.datetime64("2003-01-01")) / np.timedelta64(1, "D") / 365.25
LEVEL_MM = 3 * YEARS + 0.05 * YEARS**2 + 5 * np.cos(2 * np.pi * (YEARS - 0.75))
NOISE_MM = np.random.default_rng(0).normal(0, 1, len(TIME))
SERIES = xr.DataArray((LEVEL_MM + NOISE_MM) / 1e3, {"time": TIME}, attrs={"units": "m"})


def test_the_terms_come_back_in_millimetres():
    found = trend(SERIES)
    assert abs(found.trend_mm_per_year - 3) < found.interval95_mm_per_year < 0.03
    assert (
        abs(found.acceleration_mm_per_year2 - 0.1)
        < found.acceleration_interval95_mm_per_year2
        < 0.01
    )
    assert abs(found.annual_amplitude_mm - 5) < found.annual_interval95_mm < 0.2
    assert float(found.annual_peak_day) == pytest.approx(274, abs=2)
    assert found.semiannual_amplitude_mm < 0.2
    assert not found.too_short and found.gia == "not applied"


def test_gia_is_added_and_stated():
    found = trend(SERIES, 0.3)
    assert float(found.trend_mm_per_year - trend(SERIES).trend_mm_per_year) == pytest.approx(0.3)
    assert found.gia == "+0.3 mm/yr is added to the trend"


@pytest.mark.parametrize(
    "written",
    [
        lambda series: series[::-1],
        lambda series: (100 * series).assign_attrs(units="centimetres"),
        lambda series: series.assign_coords(time=2003 + YEARS),
        lambda series: series.convert_calendar("standard", use_cftime=True),
        lambda series: series.assign_coords(cycle=("time", range(len(TIME)))).swap_dims(
            time="cycle"
        ),
    ],
)
def test_other_orders_units_and_times_give_the_same(written):
    expected = float(trend(SERIES).trend_mm_per_year)
    assert float(trend(written(SERIES)).trend_mm_per_year) == pytest.approx(expected, abs=1e-3)


def test_each_place_of_a_map_gets_its_own_fit():
    found = trend(SERIES * xr.DataArray([1, 2, np.nan], {"latitude": [0, 1, 2]}))
    np.testing.assert_allclose(found.trend_mm_per_year, [3, 6, np.nan], atol=0.05)
    assert found.too_short.sel(latitude=[1, 2]).values.tolist() == [False, True]


def test_a_short_record_says_so():
    with pytest.warns(UserWarning, match="4.0 years are too short"):
        found = trend(SERIES[:147])
    assert found.too_short and found.interval95_mm_per_year > 0 and "too short" in found.warning
    with pytest.warns(UserWarning, match="from the seasons"):
        assert np.isnan(trend(SERIES[:55]).interval95_mm_per_year)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (SERIES[:20], "too short"),
        (SERIES[:0], "too short"),
        (SERIES * np.nan, "too short"),
        (SERIES.to_dataset(name="sla"), "choose one variable"),
        (SERIES.rename(time="date"), "coordinate `time`"),
        (SERIES.assign_coords(time=np.arange(len(TIME))), "neither dates"),
        (SERIES.assign_attrs(units="feet"), "in metres"),
    ],
)
def test_a_refusal_names_its_cause(series, cause):
    with pytest.raises(InputError, match=cause):
        trend(series)
