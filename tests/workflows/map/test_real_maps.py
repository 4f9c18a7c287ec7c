"""`hpcalt map` on real heights, with its default settings. docs/validation.md gives the figures."""

import re

import numpy as np
import pytest
import xarray as xr
from mapping_tracks import (
    ORBITS,
    mapped,
    mediterranean_2005,
    mediterranean_topography,
    observe,
    rms,
    true_maps,
)
from running import summary

import hpcalt
from hpcalt.workflows.map.summary import score_line

MEDITERRANEAN = (-6, 37, 30, 46)
TABLE = {"columns": "lon,lat,time,sla", "time_units": "days since 1950-01-01"}
long = pytest.mark.long


def mediterranean_2014(real_data, folder, **settings):
    mediterranean_topography(real_data).to_netcdf(folder / "mdt.nc")
    source = real_data / "mediterranean-2014/ADT_20140515_20140604.dat"
    return mapped(
        source, folder / "out", input=TABLE, mean_topography=folder / "mdt.nc", **settings
    )


@pytest.mark.parametrize("satellite", [2, *(pytest.param(k, marks=long) for k in (1, 3, 4))])
def test_a_mission_withheld_from_the_mediterranean_is_missed_by_under_3_cm(
    real_data, tmp_path, satellite
):
    mediterranean_2014(real_data, tmp_path, withhold=f"satellite-{satellite}")
    (score,) = summary(tmp_path / "out")["scores"]
    print(score_line(score), f"; mean miss {score['mean_miss_cm']:.2f} cm", sep="")
    assert score["compared"] > 0.99 * score["withheld"] > 2000
    assert np.hypot(score["rms_cm"], score["mean_miss_cm"]) < 3.0
    assert score["rms_cm"] < 0.8 * score["gaussian_rms_cm"]
    assert re.search(r"resolution \d+ km, against over \d+ km$", score_line(score))


def test_the_mean_of_the_mediterranean_maps_is_that_of_duacs(real_data, tmp_path):
    ours = mediterranean_2014(real_data, tmp_path, start="2014-05-15", end="2014-05-31").mean(
        "time"
    )
    assert not summary(tmp_path / "out")["warnings"]
    with xr.open_dataset(real_data / "mediterranean-2014/alborex_mean_sla.nc") as duacs:
        theirs = duacs.isel(time=0).interp(latitude=ours.latitude, longitude=ours.longitude - 360)
    for name, least in (("sla", 0.92), ("adt", 0.97), ("ugos", 0.9), ("vgos", 0.85)):
        pairs = np.array([ours[name].values.ravel(), theirs[name].values.ravel()])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        print(
            f"{name}: r = {np.corrcoef(pairs)[0, 1]:.3f}, {rms(np.diff(pairs, axis=0)):.4f} apart"
        )
        assert pairs.shape[1] > 3000 and np.corrcoef(pairs)[0, 1] >= least, name


@pytest.mark.parametrize(
    ("region", "days", "missions"),
    [
        ((3, 8, 37.5, 41), ("2005-05-05", "2005-05-25"), (1, 3)),
        pytest.param(MEDITERRANEAN, ("2005-04-01", "2005-06-30"), (1, 2, 3, 4), marks=long),
    ],
    ids=["algerian_basin", "whole"],
)
def test_each_added_mission_lowers_the_miss_and_the_errors_are_honest(
    real_data, tmp_path, region, days, missions
):
    truth, noise = mediterranean_2005(real_data), {"white_m": 0.03, "pass_m": 0.015}
    sources = [
        observe(tmp_path, m, 90, MEDITERRANEAN, truth, k, **noise)
        for k, m in enumerate(list(ORBITS)[: max(missions)])
    ]
    misses_m = []
    for count in missions:
        maps = mapped(
            sources[:count], tmp_path / str(count), region=region, start=days[0], end=days[1]
        )
        miss_m = maps.sla - true_maps(maps, truth)
        misses_m.append(rms(miss_m))
        ratio = rms(miss_m) / rms(maps.err_sla.where(miss_m.notnull()))
        print(f"{count} missions miss by {100 * rms(miss_m):.2f} cm, {ratio:.2f} times the error")
        assert 0.8 < ratio < 1.2
    assert (np.diff(misses_m) < -0.001).all()


@long
def test_a_tenth_of_the_passes_of_the_jason3_cycle(real_data, tmp_path):
    maps = mapped(real_data / "jason3-global-cycle", tmp_path, withhold=0.1)
    found = summary(tmp_path)
    (score,) = found["scores"]
    print(score_line(score))
    assert maps.sla.shape == (10, 720, 1440) and not found["warnings"]
    assert score["compared"] > 0.99 * score["withheld"] > 45_000
    assert score["rms_cm"] <= 0.80 * score["gaussian_rms_cm"]
    assert 0.85 <= score["miss_over_error"] <= 1.15


def test_a_run_of_the_jason3_cycle_is_mapped_better_than_by_the_gaussian_formula(
    jason3_run, tmp_path
):
    mapped(jason3_run, tmp_path, withhold="20%", region="300/315/32/44")
    (score,) = summary(tmp_path)["scores"]
    assert score["compared"] > 500 and score["rms_cm"] < 0.85 * score["gaussian_rms_cm"]


@pytest.mark.parametrize("region", ["215/240/-25/-5", pytest.param(None, marks=long)])
def test_the_rads_day_of_three_missions_maps_with_no_config(real_data, tmp_path, region):
    maps = mapped(sorted(real_data.glob("downloads/rads/*_240122.asc")), tmp_path, region=region)
    found = summary(tmp_path)
    assert maps.time.values == [np.datetime64("2024-01-22")] and found["reference"] == "jason3"
    assert maps.missions == "cryosat2, jason3, sentinel3a"
    pacific = maps.sel(latitude=slice(-25, -5), longitude=slice(215, 240))
    assert pacific.sla.count() > 0.98 * pacific.sla.size and 0.03 < rms(pacific.sla) < 0.15
    assert 0.01 < pacific.err_sla.median() < 0.06


def test_jason3_and_drifting_saral_map_the_shelf_with_no_config(regional, tmp_path):
    sources = sorted(regional.rglob("[JS]*_2016[01][089]*.nc"))
    maps = mapped(sources, tmp_path, start="2016-08-15", end="2016-10-15")
    jason3, saral = summary(tmp_path)["missions"]
    assert jason3["bias_from"] == "reference" and -7 < saral["bias_cm"] < -1
    shelf = maps.sla.sel(latitude=slice(40, 41), longitude=slice(288, 290))
    # A bias or an error that was left in a pass would show as a stripe, and so as a slope.
    assert shelf.notnull().all() and shelf.std(["latitude", "longitude"]).max() < 0.05


def test_absolute_heights_are_not_mixed_with_anomalies(real_data, tmp_path):
    sources = sorted(real_data.glob("downloads/cmems-l3/dt_med_al_*"))
    with pytest.raises(hpcalt.InputError, match=r"_adt_\S+ holds absolute .* \S+_l3_\S+ anomalies"):
        mapped(sources, tmp_path)
