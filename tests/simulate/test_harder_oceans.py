"""The realistic ocean has the signals that it states, and a file of maps can be the truth."""

import numpy as np
import pytest
import xarray as xr

import hpcalt
from hpcalt.errors import InputError
from hpcalt.simulate import Scenario, Truth, simulate_mission
from hpcalt.simulate.clock import to_seconds
from hpcalt.simulate.earth import Sites

START, DAY = np.datetime64("1993-01-01T00"), np.timedelta64(24, "h")
STILL = dict.fromkeys(
    ("eddy_m", "current_eddy_m", "large_scale_m", "seasonal_m", "trend_mm_per_year"), 0
)
MEDITERRANEAN = "duacs/dt_med_allsat_phy_l4_2005T2.nc"
_rng = np.random.default_rng(0)
GLOBE = np.degrees(np.arcsin(_rng.uniform(-1, 1, (400, 1)))), _rng.uniform(0, 360, (400, 1))


def only(**ingredients):
    return Truth(Scenario(**STILL, **ingredients))


def test_the_fast_waves_have_their_periods_and_shapes():
    assert only(global_wave_m=0.01).anomaly(*GLOBE, START + 15 * DAY) == pytest.approx(0.01)
    crest = START + np.timedelta64(270, "h")  # a quarter of 45 days
    bump = only(indo_pacific_m=0.02).anomaly([0, 25, 0, 0], [130, 130, 200, 310], crest)
    assert bump == pytest.approx([0.02, 0.02 / np.e, 0.02 / np.e, 0], abs=1e-4)
    fast_m = only(fast_large_scale_m=0.015).anomaly(*GLOBE, START + np.arange(360) * DAY)
    power = (abs(np.fft.rfft(fast_m * np.hanning(360))) ** 2).mean(axis=0)
    assert fast_m.std() == pytest.approx(0.015, rel=0.05)
    assert power[5:32].sum() > 0.98 * power.sum()


def test_el_nino_tilts_the_pacific_and_la_nina_follows():
    truth = only(el_nino_m=0.25)
    east, west, atlantic = truth.anomaly(0, [250, 150, 340], "1997-12-01")
    assert (east, west, atlantic) == pytest.approx((0.25, -0.175, 0), abs=0.005)
    assert truth.anomaly(0, 250, "1999-06-01") == pytest.approx(-0.1, abs=0.005)


def test_interannual_noise_is_red_and_trends_differ_by_place():
    months = START + np.arange(0, 120 * 365, 61) * DAY
    red_m = only(interannual_m=0.02).anomaly(*GLOBE, months)
    power = (abs(np.fft.rfft(red_m)) ** 2).mean(axis=0)
    assert red_m.std() == pytest.approx(0.02, rel=0.1)
    assert power[3:12].mean() > 3 * power[30:120].mean()  # 10-40 years against 1-4
    whole_m = only(global_interannual_m=0.003).anomaly(*GLOBE, months)
    assert np.ptp(whole_m, axis=0).max() == 0 and whole_m.std() == pytest.approx(0.003, rel=0.3)
    decade_m = only(regional_trend_mm_per_year=2).anomaly(*GLOBE, "2003-01-01")
    assert decade_m.std() == pytest.approx(0.02, rel=0.15)


def test_ice_follows_the_seasons_and_retreats():
    sites = Sites(np.arange(-89.995, -40, 0.01), np.zeros(5000))

    def edge_deg(day):
        ice = sites.ice(np.full(5000, to_seconds(day)), Scenario.realistic())
        return ice.sum() / 100

    assert edge_deg("1993-09-18") == pytest.approx(1.2 * (28 - 0.3 * 0.71), abs=0.02)
    assert edge_deg("2003-03-19") == pytest.approx(0.8 * (28 - 0.3 * 10.21), abs=0.02)


def test_a_radiometer_drift_raises_the_heights_by_the_wet_troposphere(tmp_path):
    read = []
    for rate in (0, 10):
        place = {"mission": "jason2", "first_cycle": 185, "cycles": 1, "region": (200, 203, 0, 3)}
        simulate_mission(tmp_path / str(rate), Scenario(radiometer_drift_mm_per_year=rate, **place))
        read.append(hpcalt.read(min(tmp_path.glob(f"{rate}/data/*/*"))))
    steady, drifting = read  # five years after July 2008
    assert (drifting.sla - steady.sla).mean() == pytest.approx(0.05, abs=5e-4)
    assert (drifting.wet_troposphere - steady.wet_troposphere).mean() == pytest.approx(
        -0.05, abs=5e-4
    )


@pytest.mark.parametrize("file_format", ["gdr", "pathfinder"])
def test_real_maps_come_back_along_the_track(real_data, tmp_path, file_format):
    path = real_data / MEDITERRANEAN
    scenario = Scenario.perfect(mission="jason1", cycles=1, format=file_format, ocean_file=path)
    truth = simulate_mission(tmp_path, scenario)
    assert truth.cycles == [120]  # the first whole cycle of April 2005
    files = sorted(tmp_path.glob("data/*/*.nc")) or [tmp_path / "data/ssh.dat"]
    track = hpcalt.read(max(files, key=lambda file: file.stat().st_size))
    with xr.open_dataset(path) as maps:
        longitude = (track.longitude - maps.longitude[0].item()) % 360 + maps.longitude[0].item()
        where = {"time": track.time, "latitude": track.latitude, "longitude": longitude}
        real_m = maps.adt.interp({k: ("record", v.values.ravel()) for k, v in where.items()})
    miss_m = track.sla.values.ravel() - real_m.values
    assert np.isfinite(miss_m).sum() > 100 and real_m.std() > 0.02
    assert np.nanmax(abs(miss_m)) < 0.0011
    assert np.isnan(Truth.load(tmp_path).anomaly([42, 38], [355, 5], ["2005-05", "2006-01"])).all()


def small_maps(path, units="cm", **more):
    """Heights of (latitude + days) cm, and 10 more at 135°W, on axes that run backward."""
    time, latitude = START + np.arange(0, 400, 100) * DAY, np.arange(80, -81, -20.0)
    longitude = np.arange(-135, 180, 90.0)
    values = latitude[:, None] + np.arange(0, 400, 100) + 10 * (longitude == -135)[:, None, None]
    cubes = {name: (("lon", "lat", "time"), values, {"units": units}) for name in ("h", *more)}
    xr.Dataset(cubes, {"time": time, "lat": latitude, "lon": longitude}).to_netcdf(path)
    return str(path)


def test_maps_may_have_any_order_of_axes_and_wrap_round_the_globe(tmp_path):
    path = small_maps(tmp_path / "maps.nc")
    place = (10, [45, 180, 225], START + 50 * DAY)
    assert Truth(Scenario(ocean_file=path)).anomaly(*place) == pytest.approx([0.6, 0.65, 0.7])
    both = Truth(Scenario(ocean_file=path, add_built_in_ocean=True)).anomaly(*place)
    assert both - Truth(Scenario()).anomaly(*place) == pytest.approx([0.6, 0.65, 0.7])


@pytest.mark.parametrize(
    ("file", "scenario", "message"),
    [
        ({"units": "dm"}, {}, "h is in 'dm'"),
        ({"g": 1}, {}, "ocean_variable to one of h, g"),
        ({}, {"ocean_variable": "sla"}, "no maps named 'sla'"),
        ({}, {"first_cycle": 100}, "choose among its cycles 7-45"),
        ({}, {"mission": "jason3"}, "choose a mission that flew then"),
        ({}, {"ocean_file": "nowhere.nc"}, "nowhere.nc: No such file"),
        ({}, {"ocean_file": __file__}, "name a netCDF file"),
    ],
)
def test_maps_that_cannot_serve_are_refused(tmp_path, file, scenario, message):
    with pytest.raises(InputError, match=message):
        Truth(Scenario(**{"ocean_file": small_maps(tmp_path / "maps.nc", **file), **scenario}))
